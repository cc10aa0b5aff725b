-- Sales by country
SELECT billing_country, count(*), round(sum(total), 2) AS sales, avg(total)
FROM invoice GROUP BY billing_country ORDER BY sales DESC, billing_country;

-- Best customers
SELECT c.customer_id, c.first_name || ' ' || c.last_name, round(sum(i.total), 2) AS spent
FROM customer c JOIN invoice i ON i.customer_id = c.customer_id
GROUP BY c.customer_id, c.first_name, c.last_name ORDER BY spent DESC, c.customer_id LIMIT 10;

-- Best-selling artists
SELECT r.name, sum(l.quantity), round(sum(l.unit_price * l.quantity), 2) AS sales
FROM invoice_line l JOIN track t ON t.track_id = l.track_id
JOIN album a ON a.album_id = t.album_id JOIN artist r ON r.artist_id = a.artist_id
GROUP BY r.name ORDER BY sales DESC, r.name LIMIT 20;

-- Genres by year
SELECT extract(year FROM i.invoice_date) AS sold, g.name, round(sum(l.unit_price * l.quantity), 2)
FROM invoice i JOIN invoice_line l ON l.invoice_id = i.invoice_id
JOIN track t ON t.track_id = l.track_id JOIN genre g ON g.genre_id = t.genre_id
GROUP BY sold, g.name ORDER BY sold, g.name;

-- Staff, their managers and their sales
SELECT e.last_name, m.last_name, count(DISTINCT c.customer_id), round(coalesce(sum(i.total), 0), 2)
FROM employee e LEFT JOIN employee m ON m.employee_id = e.reports_to
LEFT JOIN customer c ON c.support_rep_id = e.employee_id
LEFT JOIN invoice i ON i.customer_id = c.customer_id
GROUP BY e.last_name, m.last_name ORDER BY e.last_name;

-- Unsold tracks by genre
SELECT g.name, count(*) AS unsold FROM track t JOIN genre g ON g.genre_id = t.genre_id
WHERE NOT EXISTS (SELECT 1 FROM invoice_line l WHERE l.track_id = t.track_id)
GROUP BY g.name ORDER BY unsold DESC, g.name;

-- Playlist lengths
SELECT p.playlist_id, p.name, count(t.track_id), sum(t.milliseconds)
FROM playlist p LEFT JOIN playlist_track x ON x.playlist_id = p.playlist_id
LEFT JOIN track t ON t.track_id = x.track_id
GROUP BY p.playlist_id, p.name ORDER BY p.playlist_id;

-- Longest track of each album
SELECT a.title, t.name, t.milliseconds FROM album a JOIN track t ON t.album_id = a.album_id
WHERE t.milliseconds = (SELECT max(o.milliseconds) FROM track o WHERE o.album_id = a.album_id)
ORDER BY a.album_id, t.track_id;

-- Favourite genre of each country
WITH sales AS (
    SELECT i.billing_country AS country, g.name AS genre, sum(l.quantity) AS sold
    FROM invoice i JOIN invoice_line l ON l.invoice_id = i.invoice_id
    JOIN track t ON t.track_id = l.track_id JOIN genre g ON g.genre_id = t.genre_id
    GROUP BY i.billing_country, g.name
), best AS (SELECT country, max(sold) AS sold FROM sales GROUP BY country)
SELECT s.country, s.genre, s.sold FROM sales s JOIN best b ON b.country = s.country AND b.sold = s.sold
ORDER BY s.country, s.genre;

-- Tracks by medium and length
SELECT m.name,
    CASE WHEN t.milliseconds < 180000 THEN 'short' WHEN t.milliseconds < 360000 THEN 'medium' ELSE 'long' END AS band,
    count(*), count(t.composer), avg(t.bytes)
FROM track t JOIN media_type m ON m.media_type_id = t.media_type_id
GROUP BY m.name, band HAVING count(*) > 2 ORDER BY m.name, band;

-- Buyers of jazz but not of blues
SELECT c.email FROM customer c WHERE c.customer_id IN (
    SELECT i.customer_id FROM invoice i JOIN invoice_line l ON l.invoice_id = i.invoice_id
    JOIN track t ON t.track_id = l.track_id JOIN genre g ON g.genre_id = t.genre_id WHERE g.name = 'Jazz'
    EXCEPT
    SELECT i.customer_id FROM invoice i JOIN invoice_line l ON l.invoice_id = i.invoice_id
    JOIN track t ON t.track_id = l.track_id JOIN genre g ON g.genre_id = t.genre_id WHERE g.name = 'Blues'
) ORDER BY c.email;

-- One customer's statement
SELECT i.invoice_id, i.invoice_date, t.name, l.unit_price
FROM invoice i JOIN invoice_line l ON l.invoice_id = i.invoice_id JOIN track t ON t.track_id = l.track_id
WHERE i.customer_id = 17 AND i.invoice_date >= '2022-01-01' ORDER BY l.invoice_line_id;
