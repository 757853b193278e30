# Writes formulas.json: what R's lm() makes of each formula, on made-up data.
# From the repository's root: Rscript tests/formulas.R
library(splines)
i <- 1:36
old <- data.frame(
  year = 1990 + (i * 7) %% 19, Sea.State = (i * i) %% 7, Depth = 20 + (i * 37) %% 101,
  area = c("east", "mid", "west")[1 + i %% 3], ship = c("x", "y")[1 + (i %/% 5) %% 2], y = sin(i * i)
)
new <- data.frame(
  year = c(1991, 2003, 2008), Sea.State = c(4, 1, 1), Depth = c(30, 64.5, 110), area = c("west", "west", "mid"), ship = "y"
)
formulas <- c(
  "I((year - 2000)^2)", "I(-Sea.State^2 + 2^-1 * Depth)", "I(2^Sea.State^0.5)", "I(year^-1 * 1e4)", "I((year / 10)^9 / 1e20)",
  "I(year^6 / 1e19)", "(Depth + Sea.State + ship)^2", "(area + ship)^2 - area:ship", "area^2", "area * Depth - 1",
  "-1 + area + ship", "0 + area:Depth", "area / Depth", "Depth %in% area", "area + ship %in% area",
  "area + Depth * Sea.State %in% area", "scale(Depth)", "scale(Depth, center = TRUE, scale = FALSE)",
  "scale(log(Depth), scale = F):ship", "poly(year, 3)", "poly(Depth, degree = 2) * ship", "poly(Depth, 3, raw = TRUE)",
  "poly(Sea.State, 2, raw = T)", "log(Depth) + sqrt(Sea.State)", "log(Depth, 10) + log1p(Sea.State)",
  "log(Depth, base = 2) + abs(year - 2000)", "factor(Sea.State)", "0 + as.factor(Sea.State) + area",
  "factor(area, levels = c('west', 'mid', 'east'))", "relevel(factor(area), ref = 'mid')", "C(factor(area), contr.sum)",
  "I(year > 2000)", "I(Sea.State > 0 & Sea.State < 4 | ship == 'x')", "I(!(area == 'mid'))", "I((Depth > 60) == TRUE)",
  "I(Sea.State > 1 & (year > 2000))", "I(Sea.State & Depth > 60)", "I((year > 2000) | Sea.State == 4)",
  "I(area %in% c('east', 'west'))", "I(!year %in% 1995:2003)", "as.numeric(Depth > 50)",
  "ifelse(Depth > 60, 'deep', 'shallow')", "pmin(Sea.State, 3) + pmax(year - 2000, 0)", "cut(Depth, c(0, 50, 80, Inf))",
  "cut(Sea.State, c(0, 1, 4), include.lowest = TRUE)", "cut(Depth, c(0, 64.5, 200), right = FALSE)",
  "sin(2 * pi * year / 11)", "round(Depth / 7) + floor(year / 4)", "area + offset(log(Depth))",
  "offset(Sea.State / 2) + offset(-Depth / 50) + ship", "bs(year, df = 5)", "bs(Depth, 4, degree = 2)",
  "bs(year, knots = c(1995, 2001), Boundary.knots = c(1980, 2010))", "ns(year, 3)", "splines::ns(Depth, df = 2):ship",
  "ns(year, knots = 2000, Boundary.knots = c(1993, 2005))", "ns(Depth, 1)", "`Sea.State` + log(`Depth`)"
)
numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
lines <- vapply(formulas, function(text) {
  fit <- lm(as.formula(paste("y ~", text)), old)
  sprintf('"%s": [%s, %s]', text, numbers(sort(coef(fit))), numbers(predict(fit, new)))
}, "")
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/formulas.json")
