-- The shop. psql sets :orders, :customers and :products. Each value follows from its row's number,
-- so both servers get the same rows.
CREATE TABLE category (id integer PRIMARY KEY, parent_id integer, name varchar(50) NOT NULL);
CREATE TABLE customer (
    id bigint PRIMARY KEY, email varchar(254) NOT NULL, name varchar(100) NOT NULL,
    country varchar(2) NOT NULL, is_active boolean NOT NULL, joined timestamptz NOT NULL);
CREATE TABLE product (
    id bigint PRIMARY KEY, category_id integer NOT NULL, sku varchar(20) NOT NULL,
    name varchar(100) NOT NULL, price numeric(10, 2) NOT NULL, stock integer NOT NULL);
CREATE TABLE orders (
    id bigint PRIMARY KEY, customer_id bigint NOT NULL, status varchar(10) NOT NULL,
    placed timestamptz NOT NULL, total numeric(10, 2) NOT NULL, note text);
CREATE TABLE line (
    order_id bigint, n integer, product_id bigint NOT NULL, qty integer NOT NULL,
    price numeric(10, 2) NOT NULL, PRIMARY KEY (order_id, n));
CREATE TABLE review (
    id bigint PRIMARY KEY, product_id bigint NOT NULL, customer_id bigint NOT NULL,
    stars integer NOT NULL, body text NOT NULL);

INSERT INTO category SELECT i, nullif(i / 4, 0), 'Category ' || i FROM generate_series(1, 40) i;
INSERT INTO customer
SELECT i, 'user' || i || '@example.com', 'Name ' || i * 7919 % 100003,
    substring('USUSUSUSDEDEGBGBFRJPBRNZ' FROM (i * 31 % 97 % 12 * 2 + 1)::integer FOR 2), i % 19 <> 0,
    timestamptz '2020-01-01 00:00+00' + i * 1499 % 1000 * interval '24 hours'
FROM generate_series(1::bigint, :customers) i;
INSERT INTO product
SELECT i, 1 + i * 13 % 40, 'SKU-' || i, 'Product ' || i * 271 % 10007, (199 + i * 7907 % 20000) / 100.0, i * 17 % 120
FROM generate_series(1::bigint, :products) i;
-- Two years of orders, of which one in 500 is open.
INSERT INTO orders
SELECT i, 1 + i * i % 1000003 % (:customers * 19 / 20),
    CASE WHEN i % 500 = 0 THEN 'open' WHEN i % 41 = 0 THEN 'returned' ELSE 'done' END,
    timestamptz '2023-01-01 00:00+00' + i * 63072000 / :orders * interval '1 second',
    (500 + i * 104729 % 50000) / 100.0, CASE WHEN i % 10 = 0 THEN 'Leave at door ' || i % 97 END
FROM generate_series(1::bigint, :orders) i;
INSERT INTO line
SELECT i, n, 1 + (i * 7919 + n * 104729) % 1000003 % :products, 1 + (i * 3 + n) % 7 / 2, (199 + (i * 613 + n) % 20000) / 100.0
FROM generate_series(1::bigint, :orders) i, generate_series(1, 3) n ORDER BY i, n;
INSERT INTO review
SELECT i, 1 + i * i % 999983 % :products, 1 + i * 7919 % :customers, 1 + i * 37 % 101 % 5, 'Review number ' || i
FROM generate_series(1::bigint, :orders / 3) i;

CREATE UNIQUE INDEX ON customer (email);
CREATE UNIQUE INDEX ON product (sku);
CREATE INDEX ON category (parent_id);
CREATE INDEX ON product (category_id);
CREATE INDEX ON orders (customer_id);
CREATE INDEX ON orders (status);
CREATE INDEX ON orders (placed);
CREATE INDEX ON line (product_id);
CREATE INDEX ON review (product_id);
CREATE INDEX ON review (customer_id);
CREATE VIEW spending AS SELECT customer_id, count(*) AS orders, sum(total) AS spent FROM orders GROUP BY customer_id;
