# Small matrix operations that several families use.

row_quadratics <- function(rows, matrix) rowSums((rows %*% matrix) * rows)

block_diagonal <- function(blocks) {
  owners <- \(size) rep(seq_along(blocks), vapply(blocks, size, integer(1)))
  whole <- matrix(0, length(owners(nrow)), length(owners(ncol)))
  for (index in seq_along(blocks)) {
    whole[owners(nrow) == index, owners(ncol) == index] <- blocks[[index]]
  }
  whole
}
