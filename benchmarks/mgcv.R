# Usage: Rscript mgcv.R gam|bam DATA.csv REPEATS. Prints the least seconds that a fit took.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2], colClasses = "numeric")
fit <- function() {
  if (arguments[1] == "gam") gam(y ~ te(x1, x2, k = 8), data = data, method = "REML")
  else bam(y ~ te(x1, x2, k = 8), data = data, discrete = TRUE, nthreads = 1)
}
cat(min(replicate(as.integer(arguments[3]), system.time(fit())[["elapsed"]])))
