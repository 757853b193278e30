# Makes metafor.json, the reference values for test_metafor.py. From the repository's root:
#   Rscript tests/variance/metafor.R
# The file stores each case's inputs beside metafor's results, so the tests need no R.
suppressMessages({
  library(metafor)
  library(jsonlite)
})
set.seed(1)
# The default, nlminb, reports failure on the boundary, where the log variance that it searches has no peak.
tight <- list(optimizer = "optim", optmethod = "Nelder-Mead", reltol = 1e-15, maxit = 5000, warn.1d.NelderMead = FALSE)

# `group` gives each row's random effect. `slopes` adds a second variance: a random slope on `time` in each area.
reference <- function(y, X, V, group = seq_along(y), slopes = NULL) {
  refit <- function(keep, X) {
    data <- data.frame(group = factor(group[keep]), slope = 1)
    random <- list(~ 1 | group)
    R <- NULL
    if (!is.null(slopes)) {
      data$slope <- factor(seq_along(y))
      random <- list(~ 1 | group, ~ 1 | slope)
      R <- list(slope = tcrossprod(slopes))
      dimnames(R$slope) <- list(levels(data$slope), levels(data$slope))
    }
    rma.mv(y[keep], V[keep, keep], mods = X[keep, , drop = FALSE], intercept = FALSE, random = random, R = R,
           Rscale = "none", data = data, control = tight)
  }
  fit <- refit(seq_along(y), X)
  ends <- confint(fit, sigma2 = 1, control = list(tol = 1e-9))$random[1, 2:3]
  result <- list(
    y = y, X = unname(X), V = V, group = as.integer(factor(group)) - 1, variance = fit$sigma2,
    coefficients = unname(coef(fit)), covariance = unname(vcov(fit)), interval = unname(ends),
    log_likelihood = as.numeric(logLik(fit))
  )
  if (is.null(slopes)) {
    result$random_effects <- ranef(fit)$group$intrcpt
    result$without <- sapply(seq_along(y), function(i) refit(-i, X)$sigma2)
  }
  result
}

table1 <- read.csv("data/printed/antarctic-table1.csv")
years <- read.csv("data/reconstructed/antarctic-years.csv")
table1$year <- years$year[match(table1$id, years$id)]
table1$time <- table1$year - 2000
n <- nrow(table1)
y <- log(table1$estimate)
X <- model.matrix(~ 0 + block + area:time, table1)
diagonal <- diag(table1$cv^2)
full <- outer(table1$cv, table1$cv) * 0.6^abs(outer(1:n, 1:n, "-"))
calm <- drop(X %*% qr.solve(X, y)) + rnorm(n, 0, 0.3 * table1$cv)

# Eight blocks in three years, in two modes that share the year's random effect.
modes <- expand.grid(mode = c("passing", "closing"), year = 1:3, block = LETTERS[1:8])
visit <- rep(1:24, each = 2)
mode_covariance <- diag(runif(48, 0.1, 0.4)) + 0.05 * outer(modes$mode, modes$mode, "==")
mode_y <- 7 + rnorm(24, 0, 0.7)[visit] + drop(rnorm(48) %*% chol(mode_covariance))

slopes <- model.matrix(~ 0 + area:time, table1)
sloped <- 10 + drop(slopes %*% rnorm(6, 0, 0.15)) + rnorm(n, 0, sqrt(0.16 + table1$cv^2))

cases <- list(
  diagonal = reference(y, X, diagonal),
  full = reference(y, X, full),
  boundary = reference(calm, X, diagonal),
  boundary_full = reference(calm, X, diagonal + 0.02),
  shared = reference(mode_y, model.matrix(~ 0 + block + mode, modes), mode_covariance, visit),
  random_growth = reference(sloped, model.matrix(~ 0 + block + time, table1), diagonal, slopes = slopes)
)
stored <- list(metafor = as.character(packageVersion("metafor")), design = table1[c("area", "block", "year", "cv")],
               cases = cases)
write_json(stored, "tests/variance/metafor.json", digits = I(13), auto_unbox = TRUE)
