# Writes coxph.json: Rscript coxph.R, in this folder.
library(survival)
transplant <- read.csv("../../ridgesep/datasets/transplant.csv")
# Made-up follow-up with many ties, late entry and strata. The tests build the same rows.
i <- 0:89
made <- data.frame(x = as.integer(i %% 3 == 0), z = (5 * i) %% 7 - 3, stop = 2 + (7 * i) %% 11,
                   died = as.integer((i * i) %% 7 < 3), s = i %/% 30, g = letters[1 + (i %/% 2) %% 4])
made$start <- ifelse(i %% 5 < 2, made$stop %/% 2, 0)
models <- list(
  "Surv(months, cmv) ~ recipient + donor + akirs" = transplant,
  "Surv(stop, died) ~ x + z + g" = made,
  "Surv(stop, died) ~ x + z + strata(s)" = made,
  "Surv(start, stop, died) ~ x + z + g" = made,
  "Surv(start, stop, died) ~ x + g + offset(z/4) + strata(s)" = made
)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
times <- c(1, 3, 6.5, 11)
rows <- c(1, 2, 35, 62)
found <- list()
for (text in names(models)) for (ties in c("efron", "breslow")) {
  data <- models[[text]]
  fit <- coxph(as.formula(text), data, ties = ties, control = tight, model = TRUE)
  risks <- lapply(rows, function(row) {
    1 - summary(survfit(fit, data[row, ], se.fit = FALSE), times = times, extend = TRUE)$surv
  })
  test <- cox.zph(fit)$table
  found[[length(found) + 1]] <- list(
    formula = text, ties = ties, coef = as.list(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
    loglik = fit$loglik, aic = AIC(fit), bic = BIC(fit), risks = risks,
    zph = setNames(lapply(seq_len(nrow(test)), function(k) unname(test[k, ])), rownames(test))
  )
}
origin <- paste0(R.version.string, ", survival ", packageVersion("survival"))
jsonlite::write_json(list(origin = origin, times = times, rows = rows - 1, fits = found),
                     "coxph.json", digits = NA, auto_unbox = TRUE)
