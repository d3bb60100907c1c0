"""LKPLO on a fixed table of rows: scaling, kernel map, clusters, directions and losses."""
