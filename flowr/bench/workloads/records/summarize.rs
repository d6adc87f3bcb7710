use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
struct Order {
    id: u64,
    customer: String,
    city: String,
    quantity: u64,
    cents: u64,
    paid: bool,
    tags: Vec<String>,
}

#[derive(Serialize)]
struct Summary {
    id: u64,
    customer: String,
    city: String,
    total: u64,
    tags: usize,
}

fn summarize(order: Order) -> Option<Summary> {
    let Order { id, customer, city, quantity, cents, paid, tags } = order;
    paid.then(|| Summary { id, customer, city, total: quantity * cents, tags: tags.len() })
}

flowkit::export!(summarize);
