DROP TABLE item, maker;
DROP TYPE mood;
