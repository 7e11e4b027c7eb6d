-- Synthetic data: two rounds of a fleet with a queue, with one job that has ended and one that is held.
BEGIN TRANSACTION;
CREATE TABLE curves (
	name TEXT NOT NULL, 
	day BIGINT NOT NULL, 
	steps BLOB NOT NULL, 
	PRIMARY KEY (name, day)
);
CREATE TABLE decisions (
	sequence INTEGER NOT NULL, 
	time BIGINT NOT NULL, 
	decided_at DOUBLE NOT NULL, 
	degraded TEXT, 
	settings TEXT NOT NULL, 
	payload BLOB NOT NULL, 
	workings TEXT NOT NULL, 
	PRIMARY KEY (sequence)
);
INSERT INTO "decisions" VALUES(1,1767571200,1767571200.0,NULL,'0c268e1167d03dd9c2676133',X'7B22736368656D61223A312C22666C656574223A2274657374222C2274696D65223A22323032362D30312D30355430303A30303A30305A222C226475726174696F6E223A333630302C2273657175656E6365223A312C227265766973696F6E223A302C226174223A22323032362D30312D30355430303A30303A30305A222C226361757365223A22726F756E64222C22706F6C696379223A2270726F706F7274696F6E616C222C22776F726B6C6F6164223A302E302C22756E736572766564223A302E302C22737572706C7573223A302E302C227369746573223A7B2261223A7B22616C6C6F636174696F6E223A302E302C227368617265223A302E352C226475616C223A302E302C2262757264656E223A302E307D2C2262223A7B22616C6C6F636174696F6E223A302E302C227368617265223A302E352C226475616C223A302E302C2262757264656E223A302E307D7D2C22636F7374223A7B2268697474696E67223A302E302C22737769746368696E67223A302E302C22666169726E657373223A302E307D2C226465677261646564223A5B5D2C226F7665727269646573223A5B5D2C22717565756573223A7B2271223A7B226C696D6974223A6E756C6C2C2261745F6F6E6365223A6E756C6C2C2272756E6E696E67223A302E302C2268656C64223A302E302C22706175736564223A302E302C2273697465223A2261222C227072696365223A31302E302C22726561736F6E223A6E756C6C2C22756E74696C223A6E756C6C7D7D7D','{"sequence":1,"revision":0,"at":1767571200,"cause":"round","inputs":{"time":1767571200,"counts_all_demand":false,"values":[0.0,10.0,10.0,10.0,10.0],"degraded":[],"passed_over":[],"foresight":null,"settlement":null,"features":{"queues":{"q":{"steps":{"ends":[1767574800.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"overrides":[],"before":{"policy":{"action":[0.0,0.0],"duals":{"values":[0.0,0.0],"squared_burden":0.0,"largest_burden":0.0},"flows":null},"episode":{"start":1767571200,"rounds":0,"burden":[0.0,0.0],"site_burden":[0.0,0.0],"hitting":0.0,"switching":0.0},"guard":null,"stood":null,"drift":null,"features":{"queues":{"q":{"steps":{"ends":[1767574800.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"after":{"policy":{"action":[0.0,0.0],"duals":{"values":[0.0,0.0],"squared_burden":0.0,"largest_burden":0.0},"flows":null},"episode":{"start":1767571200,"rounds":1,"burden":[0.0,0.0],"site_burden":[0.0,0.0],"hitting":0.0,"switching":0.0},"guard":null,"stood":null,"drift":null,"extra":{"own":[0.0,0.0],"baseline":[0.0,0.0]},"features":{"queues":{"q":{"steps":{"ends":[1767574800.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"policy":"proportional","dual":[0.0,0.0],"costs":{"hitting":0.0,"switching":0.0,"fairness":0.0},"planned":null}');
INSERT INTO "decisions" VALUES(2,1767574800,1767574800.0,NULL,'0c268e1167d03dd9c2676133',X'7B22736368656D61223A312C22666C656574223A2274657374222C2274696D65223A22323032362D30312D30355430313A30303A30305A222C226475726174696F6E223A333630302C2273657175656E6365223A322C227265766973696F6E223A302C226174223A22323032362D30312D30355430313A30303A30305A222C226361757365223A22726F756E64222C22706F6C696379223A2270726F706F7274696F6E616C222C22776F726B6C6F6164223A302E302C22756E736572766564223A302E302C22737572706C7573223A302E302C227369746573223A7B2261223A7B22616C6C6F636174696F6E223A302E302C227368617265223A302E352C226475616C223A302E302C2262757264656E223A302E307D2C2262223A7B22616C6C6F636174696F6E223A302E302C227368617265223A302E352C226475616C223A302E302C2262757264656E223A302E307D7D2C22636F7374223A7B2268697474696E67223A302E302C22737769746368696E67223A302E302C22666169726E657373223A302E307D2C226465677261646564223A5B5D2C226F7665727269646573223A5B5D2C22717565756573223A7B2271223A7B226C696D6974223A6E756C6C2C2261745F6F6E6365223A6E756C6C2C2272756E6E696E67223A302E302C2268656C64223A302E302C22706175736564223A302E302C2273697465223A2261222C227072696365223A31302E302C22726561736F6E223A6E756C6C2C22756E74696C223A6E756C6C7D7D7D','{"sequence":2,"revision":0,"at":1767574800,"cause":"round","inputs":{"time":1767574800,"counts_all_demand":false,"values":[0.0,10.0,10.0,10.0,10.0],"degraded":[],"passed_over":[],"foresight":null,"settlement":null,"features":{"queues":{"q":{"steps":{"ends":[1767578400.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"overrides":[],"before":{"policy":{"action":[0.0,0.0],"duals":{"values":[0.0,0.0],"squared_burden":0.0,"largest_burden":0.0},"flows":null},"episode":{"start":1767571200,"rounds":1,"burden":[0.0,0.0],"site_burden":[0.0,0.0],"hitting":0.0,"switching":0.0},"guard":null,"stood":null,"drift":null,"extra":{"own":[0.0,0.0],"baseline":[0.0,0.0]},"features":{"queues":{"q":{"steps":{"ends":[1767578400.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"after":{"policy":{"action":[0.0,0.0],"duals":{"values":[0.0,0.0],"squared_burden":0.0,"largest_burden":0.0},"flows":null},"episode":{"start":1767571200,"rounds":2,"burden":[0.0,0.0],"site_burden":[0.0,0.0],"hitting":0.0,"switching":0.0},"guard":null,"stood":null,"drift":null,"extra":{"own":[0.0,0.0],"baseline":[0.0,0.0]},"features":{"queues":{"q":{"steps":{"ends":[1767578400.0],"limits":[null],"busy":[0.0],"unheld":[0.0],"prices":[10.0],"firm":[0.0]},"limit":[null,null],"reason":null,"running":0.0,"held":0.0,"paused":0.0,"failure":null}}}},"policy":"proportional","dual":[0.0,0.0],"costs":{"hitting":0.0,"switching":0.0,"fairness":0.0},"planned":null}');
CREATE TABLE fairobd_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT fairobd_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "fairobd_version" VALUES('0009');
CREATE TABLE feed_memory (
	feed TEXT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (feed)
);
CREATE TABLE history (
	time BIGINT NOT NULL, 
	means TEXT NOT NULL, 
	PRIMARY KEY (time)
);
INSERT INTO "history" VALUES(1767571200,'{"workload":0.0,"price/a":10.0,"price/b":10.0,"health/a":10.0,"health/b":10.0}');
CREATE TABLE ledger (
	time INTEGER NOT NULL, 
	ends BIGINT NOT NULL, 
	round_length BIGINT NOT NULL, 
	downtime BOOLEAN NOT NULL, 
	settings TEXT NOT NULL, 
	sequence BIGINT NOT NULL, 
	episode_start BIGINT NOT NULL, 
	account_start BIGINT NOT NULL, 
	override_share DOUBLE NOT NULL, 
	stand_in_share DOUBLE NOT NULL, 
	assumed_values BLOB NOT NULL, 
	assumed_load BLOB NOT NULL, 
	series_values BLOB NOT NULL, 
	series_known BLOB NOT NULL, 
	decided BLOB NOT NULL, 
	baseline BLOB NOT NULL, 
	load BLOB NOT NULL, 
	load_share BLOB NOT NULL, 
	load_spread_since BLOB NOT NULL, 
	power BLOB NOT NULL, 
	meter_share BLOB NOT NULL, 
	metered_load BLOB NOT NULL, 
	meter_spread_since BLOB NOT NULL, 
	doubted_share BLOB NOT NULL, 
	phases TEXT NOT NULL, 
	PRIMARY KEY (time)
);
INSERT INTO "ledger" VALUES(1767571200,1767574800,3600,0,'0c268e1167d03dd9c2676133',1,1767571200,1767571200,0.0,0.0,X'00000000000000000000000000002440000000000000244000000000000024400000000000002440',X'00000000000000000000000000000000',X'00000000000000000000000000002440000000000000244000000000000024400000000000002440',X'000000000000F03F000000000000F03F000000000000F03F000000000000F03F000000000000F03F',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000','[{"since":1767571200,"allocation":[0.0,0.0],"baseline":[0.0,0.0],"on_stand_ins":false,"demand":[0.0],"capacity":[20.0,20.0],"closed_routes":null,"overrides":[],"extra":{"own":[0.0,0.0],"baseline":[0.0,0.0]},"unreported":{}}]');
INSERT INTO "ledger" VALUES(1767574800,1767578400,3600,0,'0c268e1167d03dd9c2676133',2,1767571200,1767571200,0.0,0.0,X'00000000000000000000000000002440000000000000244000000000000024400000000000002440',X'00000000000000000000000000000000',X'00000000000000000000000000002440000000000000244000000000000024400000000000002440',X'000000000000F03F000000000000F03F000000000000F03F000000000000F03F000000000000F03F',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000',X'00000000000000000000000000000000','[{"since":1767574800,"allocation":[0.0,0.0],"baseline":[0.0,0.0],"on_stand_ins":false,"demand":[0.0],"capacity":[20.0,20.0],"closed_routes":null,"overrides":[],"extra":{"own":[0.0,0.0],"baseline":[0.0,0.0]},"unreported":{}}]');
CREATE TABLE ledger_agenda (
	id INTEGER NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "ledger_agenda" VALUES(0,'{"stale":{},"readings_until":{},"round_lengths":[[1767571200,3600]],"site_edits":[[1767571200,"0c268e1167d03dd9c2676133"]],"changed":[[1767571200,1767578400]],"features":{"queues":{"queues":{"q":{"first_heard":1767571200.0,"heard_at":1767578400.0,"complete":[],"closed":0,"provisional_since":1767574800.0,"incomplete":[],"refused":0,"running":0.0,"held":3.0,"paused":0.0,"overdue":0}},"closed":1767571200}},"settlement":{"rounds":0,"charge":{"hitting":20.0,"burden":[20.0,0.0],"site_burden":[20.0,0.0]},"episode_start":1767571200,"episode_charge":{"hitting":20.0,"burden":[20.0,0.0],"site_burden":[20.0,0.0]},"drift":null},"sites":["a","b"],"entities":["a","b"]}');
CREATE TABLE ledger_debts (
	time INTEGER NOT NULL, 
	ends BIGINT NOT NULL, 
	settings TEXT NOT NULL, 
	debt BLOB NOT NULL, 
	usual BLOB NOT NULL, 
	seconds BLOB NOT NULL, 
	breaches TEXT NOT NULL, 
	PRIMARY KEY (time)
);
CREATE TABLE ledger_extra_power (
	time INTEGER NOT NULL, 
	facts BLOB NOT NULL, 
	PRIMARY KEY (time)
);
INSERT INTO "ledger_extra_power" VALUES(1767571200,X'00000000000000000000000000000000000000000000F03F00000000000000000000000000000040000000000000000000000000000000000000000000000000');
INSERT INTO "ledger_extra_power" VALUES(1767574800,X'00000000000000000000000000000000000000000000F03F00000000000000000000000000000840000000000000000000000000000000000000000000000000');
CREATE TABLE ledger_items (
	shelf TEXT NOT NULL, 
	name TEXT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (shelf, name)
)
 WITHOUT ROWID

;
INSERT INTO "ledger_items" VALUES('jobs/q','1767571200.000 done','[{"job":"done","submitted":1767571200.0,"size":2.0,"runs":[[1767573000.0,1767574800.0],[1767576600.0,1767578400.0]],"ended":1767578400.0},1767578400.0,0.0,null,0.0,null,null]');
INSERT INTO "ledger_items" VALUES('jobs/q','1767574800.000 held','[{"job":"held","submitted":1767574800.0,"size":3.0,"kept":true},1767578400.0,0.0,null,70098.63629322652,null,null]');
CREATE TABLE ledger_parts (
	time INTEGER NOT NULL, 
	facts BLOB NOT NULL, 
	PRIMARY KEY (time)
);
CREATE TABLE ledger_queues (
	time INTEGER NOT NULL, 
	ends BIGINT NOT NULL, 
	settings TEXT NOT NULL, 
	sums BLOB NOT NULL, 
	PRIMARY KEY (time)
);
INSERT INTO "ledger_queues" VALUES(1767571200,1767574800,'0c268e1167d03dd9c2676133',X'000000000000F03F00000000000000400000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO "ledger_queues" VALUES(1767574800,1767578400,'0c268e1167d03dd9c2676133',X'000000000000F03F00000000000008400000000000000000000000000000F03F000000000020AC40000000000020AC40000000000000F03F00000000000000000000000000000000');
CREATE TABLE ledger_readings (
	series TEXT NOT NULL, 
	time DOUBLE NOT NULL, 
	key_end DOUBLE NOT NULL, 
	from_producer BOOLEAN NOT NULL, 
	ends DOUBLE NOT NULL, 
	value DOUBLE NOT NULL, 
	duration DOUBLE, 
	issued DOUBLE, 
	feed TEXT, 
	PRIMARY KEY (series, time, key_end, from_producer)
)
 WITHOUT ROWID

;
INSERT INTO "ledger_readings" VALUES('health/a',1767571200.0,0.0,1,1767574800.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('health/a',1767574800.0,0.0,1,1767578400.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('health/b',1767571200.0,0.0,1,1767574800.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('health/b',1767574800.0,0.0,1,1767578400.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('price/a',1767571200.0,0.0,1,1767574800.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('price/a',1767574800.0,0.0,1,1767578400.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('price/b',1767571200.0,0.0,1,1767574800.0,10.0,NULL,NULL,NULL);
INSERT INTO "ledger_readings" VALUES('price/b',1767574800.0,0.0,1,1767578400.0,10.0,NULL,NULL,NULL);
CREATE TABLE override_requests (
	position INTEGER NOT NULL, 
	payload BLOB NOT NULL, 
	PRIMARY KEY (position)
);
CREATE TABLE overrides (
	position INTEGER NOT NULL, 
	received DOUBLE NOT NULL, 
	site TEXT NOT NULL, 
	standing BOOLEAN NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (position)
);
CREATE TABLE owner (
	fleet TEXT NOT NULL, 
	shadow BOOLEAN NOT NULL, 
	epoch BIGINT NOT NULL, 
	lease_expires DOUBLE NOT NULL, 
	delivered BIGINT NOT NULL, 
	PRIMARY KEY (fleet)
);
INSERT INTO "owner" VALUES('test',0,1,5.0,2);
CREATE TABLE pulse (
	id INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	concerns TEXT NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE readings (
	series TEXT NOT NULL, 
	time DOUBLE NOT NULL, 
	from_producer BOOLEAN NOT NULL, 
	value DOUBLE NOT NULL, 
	duration DOUBLE, 
	issued DOUBLE, 
	feed TEXT, 
	PRIMARY KEY (series, time, from_producer)
)
 WITHOUT ROWID

;
INSERT INTO "readings" VALUES('health/a',1767571200.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('health/a',1767574800.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('health/b',1767571200.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('health/b',1767574800.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('price/a',1767571200.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('price/a',1767574800.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('price/b',1767571200.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('price/b',1767574800.0,1,10.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('workload',1767571200.0,1,0.0,NULL,NULL,NULL);
INSERT INTO "readings" VALUES('workload',1767574800.0,1,0.0,NULL,NULL,NULL);
CREATE TABLE settings (
	digest TEXT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (digest)
);
INSERT INTO "settings" VALUES('0c268e1167d03dd9c2676133','{"fleet":{"name":"test","round":"1h","episode":"168h","mw_per_unit":1.0,"currency":"USD"},"cost":{"imbalance":10.0,"switching":1000.0,"fairness":3.5,"norm":"inf","shortfall":null,"latency":0.0},"policy":{"kind":"proportional","learning_rate":"auto","initial_dual":"auto","budget_cap":"auto","lambda1":1.0,"lambda2":0.0,"mirror":"euclidean"},"planner":{"horizon":24,"guard":0.1,"time_limit":"2s"},"inputs":{"clock":"event","lead":"0s","grace":"2m","max_age":"6h","headroom":0.0,"carbon_price":null},"tracking":{"enabled":false,"window":null,"rise":null,"fall":0.12,"revisions_per_hour":120.0},"site":[{"name":"a","capacity":20.0,"pue":1.0,"idle_mw":0.0,"initial":0.0,"minimum":0.0,"ramp":null,"replicas_per_unit":null,"shares":{},"timezone":null,"billing_day":1,"holidays":[],"tax":0.0,"tariff_notes":[],"fixed_per_month":0.0,"contract":[],"demand_charge":[],"energy_charge":[],"seasons":null},{"name":"b","capacity":20.0,"pue":1.0,"idle_mw":0.0,"initial":0.0,"minimum":0.0,"ramp":null,"replicas_per_unit":null,"shares":{},"timezone":null,"billing_day":1,"holidays":[],"tax":0.0,"tariff_notes":[],"fixed_per_month":0.0,"contract":[],"demand_charge":[],"energy_charge":[],"seasons":null}],"community":[],"region":[],"origin":[],"feed":[],"promise":{"leeway":null},"grid_peak":[],"queue":[{"name":"q","site":"a","capacity":10.0,"resource":"cpu","kw_per_unit":1000.0,"wait":"3h","pause":false,"restart":"0s","patience":0.005}]}');
CREATE TABLE subscriptions (
	topic TEXT NOT NULL, 
	PRIMARY KEY (topic)
);
CREATE INDEX ix_decisions_time ON decisions (time);
CREATE INDEX ix_ledger_readings_ends ON ledger_readings (series, ends);
COMMIT;
