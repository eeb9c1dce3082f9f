"""The default estimator: a penalised spline along rays and nested CES isoquants, tuned by REML."""
