"""`lkplo demo`: an embedded broker, a replay and the real worker, with a view of it all."""
