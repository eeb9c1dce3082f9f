from ._results.productivity import ProductivityResults


class ProductionResults(ProductivityResults):
    model = None
