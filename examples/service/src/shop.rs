//! The tables, and the transactions on them.

use koda_kernel::{Database, Result, Sequence, Transaction};
use koda_typed::{Index, Record, Table};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Order {
    pub customer: String,
    pub item: String,
    pub is_confirmed: bool,
}

impl Record for Order {
    const NAME: &str = "Order";
}

#[derive(Serialize, Deserialize)]
pub struct Mail {
    pub to: String,
    pub text: String,
}

impl Record for Mail {
    const NAME: &str = "Mail";
}

pub struct Shop {
    pub db: Database,
    pub orders: Table<u64, Order>,
    pub by_customer: Index<u64, Order>,
    /// The mail that is yet to be sent, by its order's number.
    pub outbox: Table<u64, Mail>,
    numbers: Sequence,
}

impl Shop {
    /// Makes whatever is missing.
    pub fn open(db: &Database) -> Result<Self> {
        let orders = Table::<u64, Order>::open(db, "orders")?;
        let by_customer = orders.open_index(db, &["customer"])?;
        let outbox = Table::<u64, Mail>::open(db, "outbox")?;
        db.transact(|txn| txn.stream_changes(outbox.raw(), true))?;
        let numbers = db.open_sequence("order numbers")?;
        Ok(Self { db: db.clone(), orders, by_customer, outbox, numbers })
    }

    /// The order and its mail commit together. So no order goes without, and no mail is sent for an
    /// order that a crash has undone.
    pub fn place(&self, txn: &mut Transaction, order: &Order) -> Result<u64> {
        let number = txn.next_value(&self.numbers)?;
        self.orders.insert(txn, number, order)?;
        let text = format!("order {number} is for {}", order.item);
        self.outbox.insert(txn, number, &Mail { to: order.customer.clone(), text })?;
        Ok(number)
    }

    /// Notes that an order's mail has been sent.
    pub fn confirm(&self, txn: &mut Transaction, number: u64) -> Result<()> {
        self.orders.update(txn, number, |order| order.is_confirmed = true)?;
        self.outbox.delete(txn, number).map(drop)
    }
}
