-- A central database as schema version 1 wrote it. Never change this file; add one for each new version.
BEGIN TRANSACTION;
CREATE TABLE episodes (
	gateway TEXT NOT NULL,
	episode TEXT NOT NULL,
	meter TEXT NOT NULL,
	code TEXT NOT NULL,
	channel TEXT,
	open BOOLEAN NOT NULL,
	raised_s BIGINT NOT NULL,
	since_s BIGINT,
	cleared_s BIGINT,
	closed_s BIGINT,
	acknowledged BOOLEAN NOT NULL,
	severity TEXT,
	value DOUBLE,
	limit_value DOUBLE,
	score DOUBLE,
	message TEXT,
	advice TEXT,
	stream TEXT NOT NULL,
	seq BIGINT NOT NULL,
	state TEXT NOT NULL,
	updated_s BIGINT NOT NULL,
	received_s DOUBLE NOT NULL,
	PRIMARY KEY (gateway, episode)
);
INSERT INTO "episodes" VALUES('gw','aa-2','heat','limit','supply_c',1,1767578400,NULL,NULL,NULL,0,'warning',131.2,120.0,NULL,'Supply temperature 131.2 °C is above 120 °C','Check the sensor','aa',2,'raised',1767578400,1767591200.0);
CREATE TABLE faults (
	gateway TEXT NOT NULL,
	meter TEXT NOT NULL,
	number INTEGER NOT NULL,
	name TEXT NOT NULL,
	days TEXT NOT NULL,
	PRIMARY KEY (gateway, meter, number)
);
INSERT INTO "faults" VALUES('gw','heat',1,'pump left on','{"2026-01-05":{"working":true,"power_kw":[9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9],"excess_kw":[5,5,5,5,5,5,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0]}}');
CREATE TABLE fits (
	meter_id INTEGER NOT NULL,
	method TEXT NOT NULL,
	digest TEXT NOT NULL,
	format INTEGER NOT NULL,
	fit TEXT NOT NULL,
	checksum TEXT NOT NULL,
	made_s DOUBLE NOT NULL,
	PRIMARY KEY (meter_id, method, digest)
);
INSERT INTO "fits" VALUES(1,'quantile','0',1,'[]','4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945',1767571200.0);
CREATE TABLE gateways (
	gateway TEXT NOT NULL,
	region TEXT,
	last_seen_s DOUBLE,
	online BOOLEAN,
	online_changed_s DOUBLE,
	version TEXT,
	stream TEXT,
	backlog BIGINT,
	open_flags TEXT,
	status_s DOUBLE,
	PRIMARY KEY (gateway)
);
INSERT INTO "gateways" VALUES('gw',NULL,1767591200.0,NULL,NULL,'0.1.0','aa',0,'["aa-2"]',1767591200.0);
INSERT INTO "gateways" VALUES('imported',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE holes (
	gateway TEXT NOT NULL,
	stream TEXT NOT NULL,
	from_seq BIGINT NOT NULL,
	to_seq BIGINT NOT NULL,
	gone BOOLEAN NOT NULL,
	ask_s DOUBLE,
	attempts INTEGER NOT NULL,
	request TEXT,
	asked_seq BIGINT,
	asked_s DOUBLE,
	PRIMARY KEY (gateway, stream, from_seq)
);
INSERT INTO "holes" VALUES('gw','aa',3,3,0,1767591201.5,0,NULL,NULL,NULL);
CREATE TABLE messages (
	gateway TEXT NOT NULL,
	stream TEXT NOT NULL,
	seq BIGINT NOT NULL,
	variant INTEGER NOT NULL,
	type TEXT NOT NULL,
	meter TEXT,
	time_s BIGINT,
	received_s DOUBLE NOT NULL,
	payload TEXT NOT NULL,
	PRIMARY KEY (gateway, stream, seq, variant)
);
INSERT INTO "messages" VALUES('gw','aa',1,0,'aggregate','heat',1767574800,1767591200.0,'{"v":1,"type":"aggregate","gateway":"gw","stream":"aa","seq":1,"meter":"heat","kind":"heat","serial":"12345678","start":"2026-01-05T01:00:00Z","seconds":3600,"samples":900,"coverage":1.0,"clock":"synced","flags":[],"gauges":{"power_kw":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"flow_m3h":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"supply_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0},"return_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0}},"counters":{"energy_kwh":{"last":23.0,"delta":23.0,"from":"2026-01-05T00:59:56Z","to":"2026-01-05T01:59:56Z"},"volume_m3":{"last":23.0,"delta":23.0,"from":"2026-01-05T00:59:56Z","to":"2026-01-05T01:59:56Z"}}}');
INSERT INTO "messages" VALUES('gw','aa',2,0,'flag','heat',1767578400,1767591200.0,'{"v":1,"type":"flag","gateway":"gw","stream":"aa","seq":2,"meter":"heat","time":"2026-01-05T02:00:00Z","clock":"synced","episode":"aa-2","code":"limit","channel":"supply_c","state":"raised","severity":"warning","value":131.2,"limit":120,"message":"Supply temperature 131.2 °C is above 120 °C","advice":"Check the sensor"}');
INSERT INTO "messages" VALUES('gw','aa',4,0,'aggregate','heat',1767585600,1767591200.0,'{"v":1,"type":"aggregate","gateway":"gw","stream":"aa","seq":4,"meter":"heat","kind":"heat","serial":"12345678","start":"2026-01-05T04:00:00Z","seconds":3600,"samples":900,"coverage":1.0,"clock":"synced","flags":[],"gauges":{"power_kw":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"flow_m3h":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"supply_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0},"return_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0}},"counters":{"energy_kwh":{"last":92.0,"delta":23.0,"from":"2026-01-05T03:59:56Z","to":"2026-01-05T04:59:56Z"},"volume_m3":{"last":92.0,"delta":23.0,"from":"2026-01-05T03:59:56Z","to":"2026-01-05T04:59:56Z"}}}');
INSERT INTO "messages" VALUES('gw','aa',4,1,'aggregate','heat',1767585600,1767591200.0,'{"v":1,"type":"aggregate","gateway":"gw","stream":"aa","seq":4,"meter":"heat","kind":"heat","serial":"12345678","start":"2026-01-05T04:00:00Z","seconds":3600,"samples":1,"coverage":1.0,"clock":"synced","flags":[],"gauges":{"power_kw":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"flow_m3h":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1},"supply_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0},"return_c":{"mean":41.2,"min":38.9,"max":47.5,"std":1.3,"filtered":41.0,"noise":0.02,"entropy":6.1,"weighted":41.6,"expected":40.8,"cusum":0.0}},"counters":{"energy_kwh":{"last":92.0,"delta":23.0,"from":"2026-01-05T03:59:56Z","to":"2026-01-05T04:59:56Z"},"volume_m3":{"last":92.0,"delta":23.0,"from":"2026-01-05T03:59:56Z","to":"2026-01-05T04:59:56Z"}}}');
CREATE TABLE meters (
	id INTEGER NOT NULL,
	gateway TEXT NOT NULL,
	meter TEXT NOT NULL,
	kind TEXT NOT NULL,
	region TEXT NOT NULL,
	PRIMARY KEY (id),
	UNIQUE (gateway, meter)
);
INSERT INTO "meters" VALUES(1,'gw','heat','heat','gw');
INSERT INTO "meters" VALUES(2,'imported','b0','heat','imported');
CREATE TABLE rejects (
	gateway TEXT NOT NULL,
	digest TEXT NOT NULL,
	topic TEXT NOT NULL,
	reason TEXT NOT NULL,
	payload TEXT NOT NULL,
	bytes BIGINT NOT NULL,
	received_s DOUBLE NOT NULL,
	PRIMARY KEY (gateway, digest)
);
INSERT INTO "rejects" VALUES('gw','3b4a9f6b1dd206f663908e36f9d25fad','substations/gw/status','not JSON: Expecting value: line 1 column 1 (char 0)','?',1,1767591200.0);
CREATE TABLE schema_version (
	version INTEGER NOT NULL
);
INSERT INTO "schema_version" VALUES(1);
CREATE TABLE streams (
	gateway TEXT NOT NULL,
	stream TEXT NOT NULL,
	known_seq BIGINT NOT NULL,
	due_seq BIGINT NOT NULL,
	first_seq BIGINT,
	sent_seq BIGINT,
	last_seq BIGINT,
	PRIMARY KEY (gateway, stream)
);
INSERT INTO "streams" VALUES('gw','aa',4,4,1,4,4);
CREATE TABLE tags (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	gateway TEXT NOT NULL,
	meter TEXT NOT NULL,
	from_s BIGINT NOT NULL,
	to_s BIGINT NOT NULL,
	kind TEXT NOT NULL,
	note TEXT NOT NULL
);
INSERT INTO "tags" VALUES(1,'gw','heat',1767571200,1767574800,'faulty','valve');
CREATE TABLE weather (
	region TEXT NOT NULL,
	time_s BIGINT NOT NULL,
	outdoor_c DOUBLE NOT NULL,
	PRIMARY KEY (region, time_s)
)
 WITHOUT ROWID

;
INSERT INTO "weather" VALUES('imported',1767571200,-2.5);
CREATE TABLE windows (
	meter_id INTEGER NOT NULL,
	start_s BIGINT NOT NULL,
	stream TEXT NOT NULL,
	seq BIGINT NOT NULL,
	variant INTEGER NOT NULL,
	seconds INTEGER NOT NULL,
	synced BOOLEAN NOT NULL,
	samples BIGINT,
	coverage DOUBLE,
	serial TEXT,
	flags TEXT,
	maintenance BOOLEAN,
	reset BOOLEAN,
	power_kw DOUBLE,
	flow_m3h DOUBLE,
	supply_c DOUBLE,
	return_c DOUBLE,
	delta_t_k DOUBLE,
	outdoor_c DOUBLE,
	voltage_l1_v DOUBLE,
	voltage_l2_v DOUBLE,
	voltage_l3_v DOUBLE,
	current_l1_a DOUBLE,
	current_l2_a DOUBLE,
	current_l3_a DOUBLE,
	frequency_hz DOUBLE,
	power_factor DOUBLE,
	supply_c_weighted DOUBLE,
	return_c_weighted DOUBLE,
	delta_t_k_weighted DOUBLE,
	energy_kwh_last DOUBLE,
	energy_kwh_delta DOUBLE,
	energy_kwh_span_s DOUBLE,
	volume_m3_last DOUBLE,
	volume_m3_delta DOUBLE,
	volume_m3_span_s DOUBLE,
	cooling_energy_kwh_last DOUBLE,
	cooling_energy_kwh_delta DOUBLE,
	cooling_energy_kwh_span_s DOUBLE,
	export_energy_kwh_last DOUBLE,
	export_energy_kwh_delta DOUBLE,
	export_energy_kwh_span_s DOUBLE,
	PRIMARY KEY (meter_id, start_s, stream, seq, variant)
)
 WITHOUT ROWID

;
INSERT INTO "windows" VALUES(1,1767574800,'aa',1,0,3600,1,900,1.0,'12345678',NULL,0,0,41.2,41.2,41.2,41.2,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,41.6,41.6,NULL,23.0,23.0,3600.0,23.0,23.0,3600.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "windows" VALUES(1,1767585600,'aa',4,0,3600,1,900,1.0,'12345678',NULL,0,0,41.2,41.2,41.2,41.2,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,41.6,41.6,NULL,92.0,23.0,3600.0,92.0,23.0,3600.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "windows" VALUES(1,1767585600,'aa',4,1,3600,1,1,1.0,'12345678',NULL,0,0,41.2,41.2,41.2,41.2,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,41.6,41.6,NULL,92.0,23.0,3600.0,92.0,23.0,3600.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "windows" VALUES(2,1767571200,'',0,0,3600,1,NULL,1.0,NULL,NULL,NULL,NULL,1.5,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE INDEX holes_by_ask ON holes (ask_s);
CREATE VIEW meter_windows AS
SELECT m.gateway, m.meter, m.kind, m.region, datetime(w.start_s, 'unixepoch') AS start, w.*
FROM windows w JOIN meters m ON m.id = w.meter_id
WHERE w.stream <> '' OR NOT EXISTS (
    SELECT 1 FROM windows c
    WHERE c.meter_id = w.meter_id AND c.start_s >= w.start_s AND c.start_s < w.start_s + w.seconds
        AND c.stream <> '' AND c.synced AND c.coverage > 0
);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('tags',1);
COMMIT;
