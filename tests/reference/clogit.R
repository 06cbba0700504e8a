# Writes clogit.json: Rscript clogit.R, in this folder.
library(survival)
endometrial <- read.csv("../../ridgesep/datasets/endometrial.csv")
endometrial$set <- (seq_len(nrow(endometrial)) - 1) %% 10
trial <- read.csv("../../ridgesep/datasets/indomethacin.csv")
trial$y <- trial$pancreatitis == "yes"
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
fits <- list(
  endometrial = clogit(HG ~ PI + EH + strata(set), endometrial, method = "exact", control = tight),
  offset = clogit(HG ~ EH + offset(PI / 20) + strata(set), endometrial, method = "exact", control = tight),
  trial = clogit(y ~ treatment + risk + strata(site), trial, method = "exact", control = tight)
)
found <- lapply(fits, function(fit) {
  list(coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit))))), loglik = fit$loglik)
})
origin <- paste0(R.version.string, ", survival ", packageVersion("survival"))
jsonlite::write_json(c(found, origin = origin), "clogit.json", digits = NA, auto_unbox = TRUE)
