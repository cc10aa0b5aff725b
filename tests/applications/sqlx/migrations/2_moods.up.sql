ALTER TABLE item ADD COLUMN mood mood NOT NULL DEFAULT 'sad';
CREATE INDEX item_glad ON item (maker) WHERE mood = 'glad';
