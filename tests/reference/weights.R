# Writes weights.json: Rscript tests/reference/weights.R, from the project's root.
suppressMessages(library(survey))
d <- read.csv("ridgesep/datasets/endometrial.csv")
d$w <- ifelse(d$HG == 1, 1, 10)
d$v <- d$w * (1 + (d$PI > 16))
d$g <- (seq_len(nrow(d)) - 1) %% 20
control <- glm.control(epsilon = 1e-14)
fit <- function(formula, ids, weights) {
  design <- svydesign(ids, weights = weights, data = d)
  unname(coef(svyglm(formula, design, family = quasibinomial, control = control)))
}
found <- list(
  controls = fit(HG ~ PI + EH, ~1, ~w),
  clustered = fit(HG ~ PI + EH, ~g, ~v),
  offset = fit(HG ~ EH + offset(PI / 20), ~1, ~w),
  crude = fit(HG ~ EH, ~1, ~w)
)
writeLines(jsonlite::toJSON(found, digits = 10, pretty = TRUE), "tests/reference/weights.json")
