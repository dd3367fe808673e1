# Writes model_matrices.json.gz: generated formulas, and what R's model.matrix makes of each.
# Run it in this folder, with `Rscript record.R`. It needs jsonlite.
set.seed(1)
n <- 48
data <- data.frame(
  x = round(runif(n, 0.1, 2), 3), y = round(runif(n, 0.1, 2), 3),
  h = round(rnorm(n), 3), tree.age = sample(1:40, n, TRUE),
  soil = sample(c(2494701, 2494702, 2494703), n, TRUE), plot = sample(c(-1, 2.5), n, TRUE),
  cover = sample(c("grass", "marsh", "wood"), n, TRUE), wet = sample(c(TRUE, FALSE), n, TRUE)
)
C <- factor # which gpudpp takes as another name for it

pick <- function(...) sample(c(...), 1)
bracketed <- function(text) if (runif(1) < 0.45) paste0("(", text, ")") else text

# Brackets fall at random, so the same operators meet with and without them.
arithmetic <- function(depth) {
  if (depth == 0) return(pick("x", "x", "y", "y", "h", "tree.age", "2", "0.5", ".25", "1e-1", "pi"))
  a <- bracketed(arithmetic(depth - 1))
  b <- bracketed(arithmetic(sample(depth, 1) - 1))
  switch(sample(9, 1),
    paste0(a, pick("+", " - ", "*", "/"), b), paste0(a, pick(" + ", "-", " * ", " / "), b),
    paste0(a, pick("*", "/", "-"), b), paste0("(", a, ")", pick("^2", "^3", "**2")),
    paste0(a, pick("^2", "^-1", "^(1/2)", "^2^-1", " ** 2")), paste0("-", a),
    paste0(pick("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tan", "atan",
                "tanh", "floor", "ceiling"), "(", a, ")"),
    paste0(pick("pmin", "pmax", "atan2"), "(", a, ", ", b, ")"),
    pick(paste0("(", condition(), ") * ", a), paste0("ifelse(", condition(), ", ", a, ", ", b, ")"),
         paste0("log(", a, ", 3)"), paste0("as.numeric(", condition(), ") + ", a))
  )
}
comparison <- function() {
  pick("x > 1", "y <= 0.8", "h < -0.2", "x >= y", "soil == 2494702", "plot != -1", "wet",
       "cover == 'wood'", 'cover != "grass"', "cover %in% c('marsh', 'wood')", "-h^2 > -0.5")
}
condition <- function() {
  switch(sample(5, 1), comparison(), comparison(), paste0("!", comparison()),
    paste(comparison(), pick("&", "|"), comparison()),
    paste(comparison(), "|", paste0("!", comparison()), "&", comparison()))
}
variable <- function() {
  switch(sample(8, 1), pick("x", "y"), pick("x", "y", "h", "tree.age"), pick("x", "h", "log(y)"),
    pick("C(soil)", "factor(plot)"), pick("C(soil)", "cover", "wet", "as.factor(plot)"),
    pick("cover", "(x > 1)", paste0("I(", condition(), ")")),
    paste0("I(", arithmetic(2), ")"), pick("y", paste0("I(", arithmetic(3), ")")))
}
terms_of <- function(depth) {
  if (depth == 0) return(variable())
  a <- bracketed(terms_of(depth - 1))
  b <- bracketed(terms_of(sample(depth, 1) - 1))
  operator <- pick("+", "+", "+", ":", ":", "*", "*", "/", "%in%", "-", "^")
  if (operator == "^") paste0("(", a, " + ", b, ")^", pick(2, 2, 3)) else paste(a, operator, b)
}
generated <- function() {
  paste0(pick("", "", "", "~ ", "1 + "), terms_of(pick(1, 2, 2, 3)),
         pick(rep("", 12), " - 1 + 1", " + offset(log(y))", " - x", " - x:y"))
}

texts <- unique(c(
  "I((x-0.5)^2)", "I((x*y)^2)", "I((x/2)^2)", "I(x^(1/2))", "I(2*(x^2))", "I(-x^2)", "I(2^-x)",
  "I(x^y^2)", "(x*y)^2", "x:C(soil)", "C(soil)/x", "x %in% C(soil)", "x:I(y > 1)", "x:wet",
  "C(soil):cover", "C(soil)*cover - C(soil)", "x:y + x:cover", "x + y > 2", "(x + y)/cover",
  "-x + y", "x - (y - h)", "x - (0 + y)", "x - 1", "0 + cover", "x * 2", "x / 2", "(x + y)^1",
  "I(x < y < h)", "x + .", "x^2", "log(x)^2", "x:1", "X ~ x", "`tree.age` + x", "I(x * 2L)",
  replicate(150, paste0("I(", arithmetic(pick(2, 3)), ")")), replicate(330, generated())
))

# A column is kept as its sum against these weights, which any change in it would alter.
weights <- round(runif(n, 1, 2), 3)
record <- function(text) {
  tryCatch(suppressWarnings({
    model <- terms(as.formula(if (grepl("~", text)) text else paste("~", text)))
    frame <- model.frame(delete.response(model), data, na.action = na.pass)
    matrix <- model.matrix(delete.response(model), frame)
    offset <- model.offset(frame)
    stopifnot(nrow(matrix) == n)
    list(text = text, term = I(attr(matrix, "assign")), sums = I(unname(colSums(weights * matrix))),
         offset = sum(weights * offset))
  }), error = function(e) list(text = text))
}
file <- gzfile("model_matrices.json.gz", "w")
writeLines(jsonlite::toJSON(
  list(version = R.version.string, data = data, weights = weights, formulas = lapply(texts, record)),
  dataframe = "columns", auto_unbox = TRUE, digits = I(12), na = "null"
), file)
close(file)
