"""The service around `lkplo_stream`: the `lkplo` command. Nothing here is a Python API."""
