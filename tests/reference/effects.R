# Writes effects.json: Rscript tests/reference/effects.R, from the project's root.
suppressMessages({ library(emmeans); library(survey) })
d <- read.csv("ridgesep/datasets/indomethacin.csv", stringsAsFactors = TRUE)
d$y <- as.integer(d$pancreatitis == "yes")
d$w <- 1 + (d$age > 50) * 2
d$g <- (seq_len(nrow(d)) - 1) %% 40
formula <- y ~ treatment * sex + risk
control <- glm.control(epsilon = 1e-14)
fit <- glm(formula, binomial, d, control = control)
odds <- summary(pairs(emmeans(fit, ~ treatment | sex), reverse = TRUE), type = "response")
risks <- summary(emmeans(fit, "treatment", counterfactuals = "treatment"))
design <- svydesign(~g, weights = ~w, data = d)
weighted <- svyglm(y ~ treatment + sex + risk, design, family = quasibinomial, control = control)
adjusters <- svyglm(y ~ sex + risk, design, family = quasibinomial, control = control)
found <- list(
  emmeans_or = odds$odds.ratio,
  emmeans_risks = risks[[2]],
  svyglm = coef(weighted),
  svyglm_se = SE(weighted),
  svypredmeans = coef(svypredmeans(adjusters, ~treatment))[levels(d$treatment)]
)
rows <- sapply(found, function(v) paste(sprintf("%.10g", v), collapse = ", "))
cat("{\n", paste0(' "', names(found), '": [', rows, "]", collapse = ",\n"), "\n}\n",
    sep = "", file = "tests/reference/effects.json")
