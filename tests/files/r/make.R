# Writes the synthetic files beside it, as R itself saves them: Rscript make.R
# It needs the packages haven, igraph, Matrix and network. The tests only read the files.
ids <- c("ada", "bo", "cy", "dée", "eli")
first <- matrix(0, 5, 5)
first[cbind(c(1, 1, 2, 4), c(2, 3, 1, 3))] <- 1
second <- t(first)
named <- structure(first, dimnames = list(ids, ids))
order <- c(3, 1, 5, 2, 4)  # other than that of the pupils
shuffled <- named[order, order]
gapped <- shuffled
gapped["ada", "eli"] <- NA
ends <- which(named == 1, arr.ind = TRUE)
edges <- cbind(ids[ends[, 1]], ids[ends[, 2]])

pupils <- data.frame(id = ids, sex = factor(c("f", "m", "f", NA, "m")), age = c(11.5, 12, NA, 13, 12))
pupils$born <- as.Date("2012-03-01") + 0:4
pupils$asked <- as.POSIXct("2024-01-01 00:30", tz = "Europe/Paris") + 3600 * (0:4)
pupils$scaled <- scale(1:5)
pupils$keen <- c(TRUE, FALSE, NA, TRUE, TRUE)
pupils$track <- haven::labelled(c(1, 2, 2, 1, 1), c(academic = 1, vocational = 2))
pupils$mark <- haven::labelled_spss(c(7, 99, 5, 6, 98), c(refused = 99), na_values = 99, na_range = c(97, 98))
pupils$hobbies <- list("chess", c("go", "tennis"), NULL, "go", "go")
pupils$scores <- matrix(1:10, 5, dimnames = list(NULL, c("maths", "art")))
helper <- compiler::cmpfun(function(x) x + 1)
fit <- lm(age ~ sex, pupils)
counts <- table(pupils$sex, pupils$keen)
save(pupils, helper, fit, counts, file = "pupils.RData")
saveRDS(cbind(pupils[c("id", "age")], age = 1:5), "repeated.rds")
saveRDS(tibble::as_tibble(pupils[c("id", "track")]), "tibble.rds", compress = "xz", version = 2)

sex <- c(1, 2, 1, 2, 2)
by_name <- setNames(c(30, 10, 50, 20, 40), ids[order])
alcohol <- as.matrix(data.frame(V1 = 1:5, V2 = 2:6))
smoking <- structure(alcohol * 10, dimnames = list(NULL, c("V1", "V2")))
save(sex, by_name, alcohol, smoking, file = "covariates.RData")

graph <- igraph::graph_from_adjacency_matrix(shuffled)
igraph::V(graph)$points <- by_name
statnet <- network::network(gapped, directed = TRUE)
network::set.vertex.attribute(statnet, "points", unname(by_name))
links <- list(
  plain = first, logical = first > 0, whole = structure(as.integer(first), dim = c(5, 5)),
  column_names = structure(first, dimnames = list(NULL, paste0("V", 1:5))),
  row_names = structure(shuffled, dimnames = list(ids[order], NULL)),
  no_names = structure(first, dimnames = list(NULL, NULL)),
  titled = structure(shuffled, dimnames = list(from = ids[order], to = ids[order])),
  frame = as.data.frame(first), named_frame = as.data.frame(shuffled),
  table = table(factor(edges[, 1], ids), factor(edges[, 2], ids)),
  sparse = Matrix::Matrix(shuffled, sparse = TRUE),
  sparse_logical = Matrix::Matrix(first > 0, sparse = TRUE),
  sparse_pattern = Matrix::sparseMatrix(ends[, 1], ends[, 2], dims = c(5, 5)),
  sparse_triplets = as(Matrix::Matrix(first, sparse = TRUE), "TsparseMatrix"),
  sparse_rows = as(Matrix::Matrix(first, sparse = TRUE), "RsparseMatrix"),
  dense = Matrix::Matrix(shuffled, sparse = FALSE),
  igraph = graph, igraph_unnamed = igraph::graph_from_adjacency_matrix(first),
  network = network::network(shuffled), network_unnamed = network::network(first)
)
either <- pmax(shuffled, t(shuffled))
both_ways <- list(
  sparse = Matrix::forceSymmetric(Matrix::Matrix(either, sparse = TRUE)),
  igraph = igraph::graph_from_adjacency_matrix(either, mode = "undirected"),
  network = network::network(either, directed = FALSE), dist = as.dist(either)
)
layers <- array(c(first, second, first), c(5, 5, 3), list(NULL, NULL, c("2", "3", "4")))
waves <- list(t1 = first, t2 = second)
twice <- list(a = first, a = second)
save(links, both_ways, statnet, edges, layers, waves, twice, file = "links.RData")
friends <- links$sparse_logical
same_street <- second
save(friends, same_street, file = "two.RData")
save(friends, file = "one.RData")
friends <- network::network(matrix(1, 2, 3), bipartite = 2, directed = FALSE)
save(friends, same_street, file = "unreadable.RData")
