# From gpudpp's objects to spatstat's. `like` is the user's window, which lends its unit of length.

from_python <- function(object, like = NULL) {
  switch(kind_of(object),
    Patterns = patterns_from_python(object, like),
    Raster = image_from_python(object, like),
    Model = new_model(object, like),
    Box = , Polygon = , Ball = or_else(window_from_python(object, like), object),
    list = , dict = {
      items <- reticulate::iterate(object, simplify = FALSE)
      if (kind_of(object) == "dict") {
        keys <- vapply(items, reticulate::py_str, "")
        items <- stats::setNames(reticulate::iterate(object$values(), simplify = FALSE), keys)
      }
      lapply(items, from_python, like)
    },
    to_r(object)
  )
}

or_else <- function(x, otherwise) if (is.null(x)) otherwise else x

# Returns an owin, a box3 or a boxx, or NULL for a space that spatstat does not have.
window_from_python <- function(window, like = NULL) {
  kind <- kind_of(window)
  if (!kind %in% c("Box", "Polygon", "Ball")) return(NULL)
  unit <- or_else(to_r(window$unit), if (!is.null(like)) unitname(like))
  ranges <- Map(c, to_r(window$bounds$lower), to_r(window$bounds$upper))
  if (length(ranges) != 2) {
    if (kind != "Box") return(NULL)
    make <- if (length(ranges) == 3) box3 else boxx
    return(do.call(make, c(ranges, list(unitname = unit))))
  }
  switch(kind,
    Box = owin(ranges[[1]], ranges[[2]], unitname = unit),
    Polygon = {
      rings <- lapply(to_r(bridge()$rings_of(window)), function(x) list(x = x[, 1], y = x[, 2]))
      owin(ranges[[1]], ranges[[2]], poly = rings, unitname = unit, check = FALSE)
    },
    # spatstat's disc is a polygon, whose sides must not cut off a point.
    Ball = {
      centre <- as.numeric(to_r(window$center))
      disc(to_r(window$radius) / cos(pi / 1024), centre, npoly = 1024, unitname = unit)
    }
  )
}

image_from_python <- function(raster, like = NULL) {
  values <- to_r(raster$values)
  if (length(dim(values)) != 2) return(raster)
  values <- t(ifelse(is.finite(values), values, NA))
  levels <- unlist(to_r(raster$levels))
  if (!is.null(levels)) {
    classes <- levels[values + 1]
    if (is.character(levels)) classes <- factor(classes, levels)
    values <- structure(classes, dim = dim(values))
  }
  frame <- window_from_python(raster$box, like)
  im(values, xrange = frame$xrange, yrange = frame$yrange, unitname = unitname(frame))
}

# `asked` is `like` in Python. `types` fixes the order of the marks' levels.
patterns_from_python <- function(patterns, like = NULL, types = NULL, asked = to_python(like)) {
  # The user's own window keeps its type, so a mask stays one.
  is_like <- !is.null(like) && isTRUE(to_r(patterns$window == asked))
  W <- if (is_like) like else window_from_python(patterns$window, like)
  columns <- to_r(bridge()$columns_of(patterns))
  points <- columns$points
  labels <- if (!is.null(columns[["marks"]])) {
    found <- as.character(columns$types)
    factor(found[columns$marks + 1], union(types, found))
  }
  one <- function(end, count) {
    rows <- end - count + seq_len(count)
    if (is.owin(W)) {
      ppp(points[rows, 1], points[rows, 2], window = W, marks = labels[rows], check = FALSE)
    } else {
      other_pattern(points[rows, , drop = FALSE], W, labels[rows])
    }
  }
  result <- Map(one, cumsum(columns$counts), as.vector(columns$counts))
  if (is.owin(W)) as.solist(result) else as.anylist(result)
}

other_pattern <- function(points, domain, labels) {
  axes <- seq_len(ncol(points))
  colnames(points) <- if (length(axes) > 3) paste0("x", axes) else c("x", "y", "z")[axes]
  if (is.null(domain)) return(structure(points, marks = labels))
  X <- if (ncol(points) == 3) {
    pp3(points[, 1], points[, 2], points[, 3], as.box3(domain))
  } else {
    ppx(as.data.frame(points), domain, coord.type = rep("spatial", length(axes)))
  }
  if (!is.null(labels)) marks(X) <- labels
  X
}
