# For validation.py: the least processor time of rms's 200 bootstrap refits on a CSV file.
suppressMessages(library(rms))
d <- read.csv(commandArgs(TRUE)[1])
fit <- lrm(reformulate(names(d)[-1], "y"), d, x = TRUE, y = TRUE, penalty = 2)
seconds <- replicate(3, sum(system.time(validate(fit, B = 200))[1:2]))
cat(as.character(packageVersion("rms")), min(seconds), "\n")
