fn step(n: i64) -> i64 {
    n * 3 + 1
}

flowkit::export!(step);
