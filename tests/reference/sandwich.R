# Writes sandwich.json: Rscript tests/reference/sandwich.R, from the project's root.
library(sandwich)
d <- read.csv("ridgesep/datasets/endometrial.csv")
d$w <- ifelse(d$PI > 16, 3, 1)
d$g <- (seq_len(nrow(d)) - 1) %% 10
control <- glm.control(epsilon = 1e-14)
plain <- glm(HG ~ PI + EH, binomial, d, control = control)
weighted <- glm(HG ~ PI + EH, binomial, d, weights = w, control = control)

# For a model with working weights, vcovCL 3.0-2 applies the transpose of a cluster's hat matrix,
# which is no jackknife. On the same fit written as an unweighted linear model it is one.
clustered <- function(fit) {
  root <- sqrt(weights(fit, "working"))
  z <- root * (predict(fit) + residuals(fit, "working"))
  x <- root * model.matrix(fit)
  vcovCL(lm(z ~ 0 + x), cluster = d$g, type = "HC3", cadjust = FALSE)
}
found <- list(
  weights = vcovHC(weighted, type = "HC3"), groups = clustered(plain), both = clustered(weighted)
)
rows <- sapply(found, function(v) paste(sprintf("%.12g", v), collapse = ", "))
cat("{\n", paste0(' "', names(found), '": [', rows, "]", collapse = ",\n"), "\n}\n",
    sep = "", file = "tests/reference/sandwich.json")
