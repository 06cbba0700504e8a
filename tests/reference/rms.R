# Writes rms.json: Rscript tests/reference/rms.R, from the project's root.
suppressMessages({library(rms); library(survival)})
d <- read.csv("ridgesep/datasets/indomethacin.csv")
for (name in c("pancreatitis", "sod", "stent", "earlier_pancreatitis")) d[[name]] <- (d[[name]] == "yes") * 1
d$treatment <- (d$treatment == "placebo") * 1
formula <- pancreatitis ~ treatment + age + risk + sod + stent + earlier_pancreatitis

corrected <- function(penalty) {
  set.seed(1)
  v <- validate(lrm(formula, d, x = TRUE, y = TRUE, penalty = penalty), B = 4000)
  both <- function(row) unname(v[row, c("index.orig", "index.corrected")])
  list(c = both("Dxy") / 2 + 0.5, brier = both("B"), slope = both("Slope"))
}

# A model from one centre, judged on the others.
old <- d[d$site == "Indiana", ]
new <- d[d$site != "Indiana", ]
control <- glm.control(epsilon = 1e-14)
new$eta <- predict(glm(formula, binomial, old, control = control), new)
v <- val.prob(logit = new$eta, y = new$pancreatitis, pl = FALSE)
slope <- glm(pancreatitis ~ eta, binomial, new, control = control)
shift <- glm(pancreatitis ~ offset(eta), binomial, new, control = control)
external <- list(
  c = concordance(pancreatitis ~ round(eta, 9), new)$concordance,
  brier = unname(v["Brier"]),
  slope = unname(c(v["Slope"], suppressMessages(confint(slope, "eta")))),
  intercept = unname(c(coef(shift), suppressMessages(confint(shift))))
)
found <- list(ml = corrected(0), ridge = corrected(10), external = external)
jsonlite::write_json(found, "tests/reference/rms.json", digits = 10, pretty = TRUE)
