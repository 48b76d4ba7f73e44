import gc


def pytest_collection_finish():
    """Otherwise every full collection looks through all the libraries, which takes a good part of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000)
