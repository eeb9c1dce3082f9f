from ._results.inference import InferenceResults
class ProductionResults(InferenceResults):
    model = None
