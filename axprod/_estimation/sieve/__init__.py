"""The default estimator: a penalised spline along rays and nested CES isoquants, which grow with the data."""
