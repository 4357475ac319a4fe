# One two-class graded mixture in R's mirt. Arguments: a CSV of answers, a seed, the anchor items.
# Prints the seconds that the fit alone took, its BIC, and mirt's version.
suppressPackageStartupMessages(library(mirt))
arguments <- commandArgs(trailingOnly = TRUE)
answers <- read.csv(arguments[1])
set.seed(as.integer(arguments[2]))
seconds <- system.time(
  fit <- multipleGroup(
    answers, 1, itemtype = "graded", dentype = "mixture-2", GenRandomPars = TRUE,
    invariance = c(arguments[-(1:2)], "free_means", "free_var"),
    technical = list(NCYCLES = 2000), verbose = FALSE
  )
)[["elapsed"]]
cat(seconds, extract.mirt(fit, "BIC"), as.character(packageVersion("mirt")), "\n")
