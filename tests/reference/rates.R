# Run in this folder: Rscript rates.R. It writes rates.json.
library(brglm2)
d <- read.csv("../../ridgesep/datasets/transplant.csv")
# The order of the levels must be Python's, whatever the locale.
d$diagnosis <- factor(d$diagnosis, sort(unique(d$diagnosis), method = "radix"))
formulas <- c(
  "cmv ~ recipient + donor + akirs",
  "cmv ~ recipient * donor + age",
  "cmv ~ recipient + diagnosis"
)
fits <- lapply(formulas, function(f) {
  fit <- glm(as.formula(paste(f, "+ offset(log(months))")), poisson, d, method = "brglmFit",
             type = "AS_mean", epsilon = 1e-11, maxit = 2000)
  stopifnot(fit$converged)
  list(coef = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))))
})
names(fits) <- formulas
jsonlite::write_json(fits, "rates.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
