# Times gnm on the cells of a CSV file (age, year, deaths, exposure). Usage: Rscript fitting.R FILE MODEL...
# Prints a line for each model: its name, the seconds in gnm alone, the deviance and whether it converged.
suppressMessages(library(gnm))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
x <- factor(cells$age)
t <- factor(cells$year)
cohort <- factor(cells$year - cells$age)
falling <- mean(unique(cells$age)) - cells$age
young <- pmax(falling, 0)
deaths <- cells$deaths
logged <- log(cells$exposure)
# M2's cohort effect has no constant and no linear trend: the orthogonal complement of both.
trendless <- qr.Q(qr(cbind(1, seq_len(nlevels(cohort)))), complete = TRUE)[as.integer(cohort), -(1:2)]

formulas <- list(
  "M1" = deaths ~ -1 + x + Mult(x, t),
  "M1-eliminated" = deaths ~ Mult(x, t),
  "LC2" = deaths ~ -1 + x + instances(Mult(x, t), 2),
  "M2" = deaths ~ -1 + x + Mult(x, t) + trendless,
  "M3" = deaths ~ -1 + x + t + cohort,
  "M5*" = deaths ~ -1 + x + t + t:falling + t:young,
  "M6*" = deaths ~ -1 + x + t + t:falling + t:young + cohort,
  "M6**" = deaths ~ -1 + x + t + t:falling + cohort
)

for (name in arguments[-1]) {
  set.seed(1)
  call <- list(formulas[[name]], offset = logged, family = poisson, verbose = FALSE)
  if (name == "M1-eliminated") call$eliminate <- quote(x)
  # Fractional death counts make the Poisson family warn.
  seconds <- system.time(fitted <- suppressWarnings(do.call(gnm, call)))
  cat(name, min(seconds[["elapsed"]], seconds[["user.self"]] + seconds[["sys.self"]]),
      format(deviance(fitted), digits = 12), isTRUE(fitted$converged), "\n")
}
