# The median seconds of a bare glmer fit to the CSV file given, for random_intercept.py.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
fit <- function(rows) glmer(y ~ x0 + x1 + x2 + x3 + x4 + (1 | g), rows, binomial)
invisible(suppressWarnings(suppressMessages(fit(head(data, 200)))))
cat(median(replicate(as.integer(arguments[2]), system.time(fit(data))[["elapsed"]])))
