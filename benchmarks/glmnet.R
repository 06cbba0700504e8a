# Times cv.glmnet with one fold per subject, once for each line read from standard input.
suppressMessages(library(glmnet))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
x <- scale(as.matrix(data[c("NV", "PI", "EH")]))
n <- nrow(x)
# glmnet divides the log-likelihood by the number of rows in the fit.
grid <- rev(exp(seq(log(1e-6), log(20), length.out = 200))) / (n - 1)
run <- function() {
  cv.glmnet(x, data$HG, family = "binomial", alpha = 0, lambda = grid, foldid = seq_len(n),
            grouped = FALSE, standardize = FALSE)
}
input <- file("stdin", "r")
cat(as.character(packageVersion("glmnet")), run()$lambda.min * (n - 1), "\n")
flush(stdout())
while (length(readLines(input, 1))) {
  start <- Sys.time()
  run()
  cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
  flush(stdout())
}
