# Usage: Rscript mgcv.R gam|bam TRAIN.csv TEST.csv REPEATS. Prints the least seconds that a fit took, then predictions.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2], colClasses = "numeric")
fit <- function() {
  if (arguments[1] == "gam") gam(y ~ te(x1, x2, k = 8), data = data, method = "REML")
  else bam(y ~ te(x1, x2, k = 8), data = data, discrete = TRUE, nthreads = 1)
}
least <- Inf
for (run in seq_len(as.integer(arguments[4]))) least <- min(least, system.time(model <- fit())[["elapsed"]])
cat(least, predict(model, read.csv(arguments[3])))
