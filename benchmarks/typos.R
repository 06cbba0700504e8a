# Prints the level counts of every text or factor column in R's installed data sets, for typos.py.
found <- suppressWarnings(data(package = .packages(all.available = TRUE))$results)
rows <- list()
for (k in seq_len(nrow(found))) {
  name <- sub(" .*", "", found[k, "Item"])
  file <- sub(".*\\((.*)\\)", "\\1", found[k, "Item"])
  env <- new.env()
  try(suppressWarnings(data(list = file, package = found[k, "Package"], envir = env)), silent = TRUE)
  frame <- env[[name]]
  if (is.data.frame(frame)) for (column in names(frame)) {
    x <- frame[[column]]
    if ((is.factor(x) || is.character(x)) && any(!is.na(x))) {
      counts <- table(as.character(x))
      rows[[length(rows) + 1]] <- data.frame(
        source = paste0(found[k, "Package"], "::", name), column, level = names(counts), n = c(counts)
      )
    }
  }
}
write.csv(do.call(rbind, rows), row.names = FALSE)
