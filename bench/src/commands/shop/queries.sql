-- get by key
SELECT "orders"."id", "orders"."customer_id", "orders"."status", "orders"."placed", "orders"."total", "orders"."note" FROM "orders" WHERE "orders"."id" = 777 LIMIT 21

-- get by email
SELECT "customer".* FROM "customer" WHERE "customer"."email" = 'user77@example.com' LIMIT 1

-- check that an email is free
SELECT 1 AS "a" FROM "customer" WHERE ("customer"."email" = 'user77@example.com' AND NOT ("customer"."id" = 78)) LIMIT 1

-- get with its parent
SELECT "orders".*, "customer".* FROM "orders" INNER JOIN "customer" ON ("orders"."customer_id" = "customer"."id") WHERE "orders"."id" = 777 LIMIT 21

-- a customer's orders
SELECT "orders".* FROM "orders" WHERE "orders"."customer_id" = 77 ORDER BY "orders"."placed" DESC

-- an order's lines and products
SELECT "line".*, "product"."name", "category"."name" FROM "line" INNER JOIN "product" ON ("line"."product_id" = "product"."id") INNER JOIN "category" ON ("product"."category_id" = "category"."id") WHERE "line"."order_id" = 777 ORDER BY "line"."n" ASC

-- prefetch lines
SELECT "line".* FROM "line" WHERE "line"."order_id" IN (11, 52, 93, 134, 175, 216, 257, 298, 339, 380, 421, 462, 503, 544, 585, 626, 667, 708, 749, 790)

-- prefetch orders
SELECT "orders".* FROM "orders" WHERE "orders"."customer_id" IN (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20)

-- first page
SELECT "orders".* FROM "orders" ORDER BY "orders"."id" DESC LIMIT 25

-- deep page
SELECT "orders".* FROM "orders" ORDER BY "orders"."placed" DESC LIMIT 25 OFFSET 5000

-- page after a cursor
SELECT orders.* FROM orders WHERE (orders.placed, orders.id) < ('2024-06-01 00:00+00'::timestamptz, 1000000) ORDER BY orders.placed DESC, orders.id DESC LIMIT 25

-- admin list
SELECT "orders".*, "customer"."email" FROM "orders" INNER JOIN "customer" ON ("orders"."customer_id" = "customer"."id") ORDER BY "orders"."placed" DESC, "orders"."id" DESC LIMIT 100

-- count all
SELECT COUNT(*) AS "__count" FROM "orders"

-- count a common status
SELECT COUNT(*) AS "__count" FROM "orders" WHERE "orders"."status" = 'done'

-- count a rare status
SELECT COUNT(*) AS "__count" FROM "orders" WHERE "orders"."status" = 'open'

-- count a wrapped query
SELECT count(*) AS count_1 FROM (SELECT orders.id AS orders_id, customer.email AS customer_email FROM orders LEFT OUTER JOIN customer ON customer.id = orders.customer_id WHERE orders.total > 400) AS anon_1

-- latest of a common status
SELECT "orders".* FROM "orders" WHERE "orders"."status" = 'done' ORDER BY "orders"."placed" DESC LIMIT 20

-- oldest of a rare status
SELECT "orders".* FROM "orders" WHERE "orders"."status" = 'open' ORDER BY "orders"."placed" ASC LIMIT 20

-- a status on one day
SELECT "orders".* FROM "orders" WHERE ("orders"."status" = 'done' AND "orders"."placed" >= '2024-03-01 00:00+00'::timestamptz AND "orders"."placed" < '2024-03-02 00:00+00'::timestamptz)

-- a status in a range of keys
SELECT "orders".* FROM "orders" WHERE ("orders"."status" = 'done' AND "orders"."id" BETWEEN 100 AND 120)

-- a status of some customers
SELECT "orders".* FROM "orders" WHERE ("orders"."status" = 'done' AND "orders"."customer_id" IN (1, 2, 3, 4, 5))

-- either of two indexes
SELECT "orders"."id" FROM "orders" WHERE ("orders"."customer_id" = 77 OR "orders"."status" = 'open')

-- optional filters
SELECT o.id, o.total FROM orders o WHERE (77 IS NULL OR o.customer_id = 77) AND (NULL::text IS NULL OR o.status = NULL::text)

-- an empty list, or a key
SELECT "orders".* FROM "orders" WHERE (1=0 OR "orders"."id" = 777)

-- search by prefix
SELECT "customer"."id", "customer"."email" FROM "customer" WHERE "customer"."email"::text LIKE 'user123%' ORDER BY "customer"."email" ASC LIMIT 20

-- search in any case
SELECT "customer"."id" FROM "customer" WHERE (UPPER("customer"."name"::text) LIKE UPPER('%me 123%') OR UPPER("customer"."email"::text) LIKE UPPER('%me 123%')) ORDER BY "customer"."id" DESC LIMIT 100

-- dearest orders
SELECT "orders".* FROM "orders" ORDER BY "orders"."total" DESC, "orders"."id" ASC LIMIT 20

-- order by an index and more
SELECT "orders".* FROM "orders" ORDER BY "orders"."placed" DESC, "orders"."total" ASC LIMIT 20

-- products of a category
SELECT "product".* FROM "product" INNER JOIN "category" ON ("product"."category_id" = "category"."id") WHERE ("category"."name" = 'Category 7' AND "product"."stock" > 0) ORDER BY "product"."price" ASC, "product"."id" ASC LIMIT 24

-- orders with a product
SELECT "orders"."id", "orders"."total" FROM "orders" WHERE EXISTS(SELECT 1 AS "a" FROM "line" U0 WHERE (U0."order_id" = ("orders"."id") AND U0."product_id" = 7) LIMIT 1)

-- orders of an email
SELECT orders.* FROM orders WHERE EXISTS (SELECT 1 FROM customer WHERE customer.id = orders.customer_id AND customer.email = 'user77@example.com')

-- customers with an open order
SELECT customer.id, customer.email FROM customer WHERE EXISTS (SELECT 1 FROM orders WHERE customer.id = orders.customer_id AND orders.status = 'open')

-- customers with no order
SELECT COUNT(*) AS "__count" FROM "customer" WHERE NOT EXISTS(SELECT 1 AS "a" FROM "orders" U0 WHERE U0."customer_id" = ("customer"."id") LIMIT 1)

-- the same by a left join
SELECT COUNT(*) FROM "customer" LEFT OUTER JOIN "orders" ON "orders"."customer_id" = "customer"."id" WHERE "orders"."id" IS NULL

-- not exists with no index
SELECT product.id FROM product WHERE NOT (EXISTS (SELECT 1 FROM orders WHERE orders.total = product.price))

-- exclude by a subquery
SELECT COUNT(*) AS "__count" FROM "customer" WHERE NOT ("customer"."id" IN (SELECT U0."customer_id" FROM "orders" U0 WHERE U0."status" = 'returned'))

-- a key among many
SELECT "customer".* FROM "customer" WHERE ("customer"."id" = 77 AND "customer"."id" IN (SELECT U0."customer_id" FROM "orders" U0))

-- a customer's large orders
SELECT "orders".* FROM "orders" WHERE ("orders"."customer_id" = 77 AND "orders"."id" IN (SELECT U0."order_id" FROM "line" U0 WHERE U0."qty" > 2))

-- first large orders
SELECT "orders".* FROM "orders" WHERE "orders"."id" IN (SELECT U0."order_id" FROM "line" U0 WHERE U0."qty" > 2) ORDER BY "orders"."id" ASC LIMIT 10

-- pairs in a subquery
SELECT line.* FROM line WHERE (line.order_id, line.n) IN (SELECT orders.id, 1 FROM orders WHERE orders.customer_id = 77)

-- left join with a filter on the child
SELECT "customer".* FROM "customer" LEFT OUTER JOIN "orders" ON ("customer"."id" = "orders"."customer_id") WHERE "orders"."id" = 777

-- left join with a filter on the parent
SELECT "orders".* FROM "orders" LEFT OUTER JOIN "customer" ON ("orders"."customer_id" = "customer"."id") WHERE "customer"."email" = 'user77@example.com'

-- full join with a key
SELECT orders.id, customer.email FROM orders FULL OUTER JOIN customer ON customer.id = orders.customer_id WHERE orders.id = 777

-- page of a join
SELECT orders.id, line.n, line.qty FROM orders JOIN line ON orders.id = line.order_id ORDER BY orders.id, line.n LIMIT 20

-- eager load under a limit
SELECT anon_1.*, line_1.* FROM (SELECT orders.id AS orders_id, orders.placed AS orders_placed FROM orders WHERE orders.status = 'done' ORDER BY orders.placed DESC LIMIT 20) AS anon_1 LEFT OUTER JOIN line AS line_1 ON anon_1.orders_id = line_1.order_id ORDER BY anon_1.orders_placed DESC, line_1.n

-- buyers of a product
SELECT DISTINCT "customer".* FROM "customer" INNER JOIN "orders" ON ("customer"."id" = "orders"."customer_id") INNER JOIN "line" ON ("orders"."id" = "line"."order_id") WHERE "line"."product_id" = 7 ORDER BY "customer"."id" ASC LIMIT 50

-- page with counts
SELECT "customer"."id", "customer"."email", COUNT("orders"."id") AS "n" FROM "customer" LEFT OUTER JOIN "orders" ON ("customer"."id" = "orders"."customer_id") GROUP BY "customer"."id" ORDER BY "customer"."id" ASC LIMIT 20

-- page of groups
SELECT "orders"."customer_id", SUM("orders"."total") AS "spent" FROM "orders" GROUP BY "orders"."customer_id" ORDER BY "orders"."customer_id" ASC LIMIT 20

-- page of distinct values
SELECT DISTINCT "orders"."customer_id" FROM "orders" ORDER BY "orders"."customer_id" ASC LIMIT 20

-- values for a filter
SELECT DISTINCT "customer"."country" FROM "customer" ORDER BY "customer"."country" ASC

-- first and last dates
SELECT MIN("orders"."placed") AS "first", MAX("orders"."placed") AS "last" FROM "orders"

-- next key
SELECT max(orders.id) + 1 AS anon_1, min(orders.id) AS min_1 FROM orders

-- page with a subquery's sum
SELECT "customer"."id", "customer"."name", (SELECT SUM(U0."total") AS "s" FROM "orders" U0 WHERE U0."customer_id" = ("customer"."id") GROUP BY U0."customer_id") AS "spent" FROM "customer" ORDER BY "customer"."name" ASC, "customer"."id" ASC LIMIT 20

-- page with each one's latest
SELECT "customer"."id", (SELECT U0."placed" FROM "orders" U0 WHERE U0."customer_id" = ("customer"."id") ORDER BY U0."placed" DESC LIMIT 1) AS "latest" FROM "customer" WHERE "customer"."is_active" ORDER BY "customer"."id" ASC LIMIT 50

-- a key through WITH
WITH z AS (SELECT * FROM orders) SELECT z.* FROM z WHERE z.id = 777

-- latest through WITH
WITH z AS (SELECT * FROM orders WHERE orders.status = 'done') SELECT z.* FROM z ORDER BY z.placed DESC LIMIT 10

-- a key through a union
SELECT * FROM (SELECT id, 'order' AS kind FROM orders UNION ALL SELECT id, 'review' FROM review) AS anon_1 WHERE anon_1.id = 777

-- first of a union
SELECT anon_1.id FROM (SELECT id FROM orders UNION ALL SELECT id FROM review) AS anon_1 ORDER BY anon_1.id LIMIT 10

-- a key through a view
SELECT customer.email, spending.* FROM customer JOIN spending ON spending.customer_id = customer.id WHERE customer.email = 'user77@example.com'

-- a tree of categories
WITH RECURSIVE tree(id) AS (SELECT category.id FROM category WHERE category.id = 2 UNION ALL SELECT category.id FROM category JOIN tree ON category.parent_id = tree.id) SELECT count(*) FROM product WHERE product.category_id IN (SELECT tree.id FROM tree)

-- totals by status
SELECT "orders"."status", COUNT(*) AS "n", SUM("orders"."total") AS "sum", AVG("orders"."total") AS "avg" FROM "orders" GROUP BY 1

-- totals by month
SELECT DATE_TRUNC('month', "orders"."placed" AT TIME ZONE 'UTC') AS "month", COUNT("orders"."id") AS "n", SUM("orders"."total") AS "sum" FROM "orders" GROUP BY 1 ORDER BY 1 ASC

-- one month's dashboard
SELECT COUNT("orders"."id") FILTER (WHERE "orders"."status" = 'returned') AS "returned", COUNT(DISTINCT "orders"."customer_id") AS "buyers", SUM("orders"."total") AS "sum" FROM "orders" WHERE ("orders"."placed" >= '2024-03-01 00:00+00'::timestamptz AND "orders"."placed" < '2024-04-01 00:00+00'::timestamptz)

-- totals by country
SELECT "customer"."country", SUM("orders"."total") AS "sum" FROM "orders" INNER JOIN "customer" ON ("orders"."customer_id" = "customer"."id") GROUP BY 1 ORDER BY 2 DESC

-- best customers
SELECT "customer"."id", "customer"."name", SUM("orders"."total") AS "spent" FROM "customer" INNER JOIN "orders" ON ("customer"."id" = "orders"."customer_id") GROUP BY "customer"."id" ORDER BY 3 DESC, 1 ASC LIMIT 10

-- frequent customers
SELECT COUNT(*) FROM (SELECT "orders"."customer_id" FROM "orders" GROUP BY "orders"."customer_id" HAVING COUNT("orders"."id") > 8) subquery

-- best sellers
SELECT "product"."id", "product"."name", SUM("line"."qty") AS "sold" FROM "product" INNER JOIN "line" ON ("product"."id" = "line"."product_id") GROUP BY "product"."id" ORDER BY 3 DESC, 1 ASC LIMIT 10

-- one week by category
SELECT category.name, sum(line.qty * line.price) AS revenue FROM category JOIN product ON category.id = product.category_id JOIN line ON product.id = line.product_id JOIN orders ON orders.id = line.order_id WHERE orders.placed >= '2024-03-01 00:00+00' AND orders.placed < '2024-03-08 00:00+00' GROUP BY category.name ORDER BY revenue DESC, category.name

-- bought together
SELECT other.product_id, count(*) AS n FROM line JOIN line AS other ON other.order_id = line.order_id AND other.product_id <> line.product_id WHERE line.product_id = 7 GROUP BY other.product_id ORDER BY n DESC, other.product_id LIMIT 5

-- ratings in a category
SELECT "product"."id", AVG("review"."stars") AS "rating", COUNT("review"."id") AS "n" FROM "product" LEFT OUTER JOIN "review" ON ("product"."id" = "review"."product_id") WHERE "product"."category_id" = 7 GROUP BY "product"."id" ORDER BY 2 DESC NULLS LAST, 1 ASC LIMIT 24

-- latest of each, by DISTINCT ON
SELECT DISTINCT ON ("orders"."customer_id") "orders".* FROM "orders" WHERE "orders"."customer_id" <= 200 ORDER BY "orders"."customer_id" ASC, "orders"."placed" DESC

-- latest three of each, by a window
SELECT * FROM (SELECT "orders"."id", "orders"."customer_id", ROW_NUMBER() OVER (PARTITION BY "orders"."customer_id" ORDER BY "orders"."placed" DESC) AS "qual0" FROM "orders" WHERE "orders"."customer_id" IN (1, 2, 3, 4, 5, 6, 7, 8, 9, 10)) "qualify" WHERE "qual0" <= 3

-- latest three of each, by LATERAL
SELECT customer.id, recent.* FROM customer LEFT OUTER JOIN LATERAL (SELECT orders.id, orders.total FROM orders WHERE orders.customer_id = customer.id ORDER BY orders.placed DESC LIMIT 3) AS recent ON true WHERE customer.id <= 50

-- page with its total
SELECT orders.id, count(*) OVER () AS total_count FROM orders WHERE orders.status = 'returned' ORDER BY orders.placed DESC LIMIT 25

-- weekly average by day
SELECT day, sum, avg(sum) OVER (ORDER BY day ROWS BETWEEN 6 PRECEDING AND CURRENT ROW) FROM (SELECT (placed AT TIME ZONE 'UTC')::date AS day, sum(total) AS sum FROM orders WHERE placed >= '2024-07-01 00:00+00' GROUP BY 1) AS days ORDER BY day

-- count first orders by rank
SELECT count(*) FROM (SELECT rank() OVER (PARTITION BY customer_id ORDER BY placed) AS place, total FROM orders) AS ranked WHERE place = 1 AND total > 100

-- take a job
SELECT "orders"."id" FROM "orders" WHERE "orders"."status" = 'open' ORDER BY "orders"."placed" ASC LIMIT 1 FOR UPDATE SKIP LOCKED

-- update one day
UPDATE "orders" SET "note" = 'checked' WHERE ("orders"."status" = 'done' AND "orders"."placed" >= '2024-03-01 00:00+00'::timestamptz AND "orders"."placed" < '2024-03-02 00:00+00'::timestamptz) RETURNING "orders"."id"

-- update through a join
UPDATE "orders" SET "note" = 'checked' WHERE "orders"."id" IN (SELECT U0."id" FROM "orders" U0 INNER JOIN "customer" U1 ON (U0."customer_id" = U1."id") WHERE U1."email" = 'user77@example.com') RETURNING "orders"."id"

-- delete a customer's lines
DELETE FROM line WHERE EXISTS (SELECT 1 FROM orders WHERE orders.id = line.order_id AND orders.customer_id = 77) RETURNING line.order_id, line.n
