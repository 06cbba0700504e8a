# Writes glmer.json: lme4's fits with 25 nodes. Run it from the repository's root.
suppressMessages({library(lme4); library(jsonlite)})
control <- glmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), tolPwrss = 1e-12)
numbers <- function(formula, data) {
  fit <- glmer(formula, data, binomial, nAGQ = 25, control = control)
  list(coef = unname(fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit))))),
       sd = unname(getME(fit, "theta")), loglike = as.numeric(logLik(fit)))
}
yes <- c(11, 16, 14, 2, 6, 1, 1, 4, 10, 22, 7, 1, 0, 0, 1, 6)
n <- c(36, 20, 19, 16, 17, 11, 5, 6, 37, 32, 19, 17, 12, 10, 9, 7)
# One row for each subject, so that the log-likelihood has no constant.
clinics <- data.frame(clinic = rep(rep(1:8, 2), n), cream = rep(rep(1:0, each = 8), n),
                      y = unlist(Map(function(a, b) rep(1:0, c(a, b - a)), yes, n)))
trial <- read.csv("ridgesep/datasets/indomethacin.csv")
trial$y <- as.integer(factor(trial$pancreatitis)) - 1
write_json(list(
  origin = paste0(R.version.string, ", lme4 ", packageVersion("lme4")),
  clinics = numbers(y ~ cream + (1 | clinic), clinics),
  trial = numbers(y ~ treatment + risk + offset(age / 100) + (1 | site), trial)
), "tests/reference/glmer.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
