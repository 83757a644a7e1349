-- History as the first release wrote it. It must open for ever, so add a new file and leave this one.
BEGIN TRANSACTION;
CREATE TABLE messages (
    type TEXT NOT NULL,
    zone TEXT NOT NULL,
    time REAL NOT NULL,       -- the data's clock
    stored_at REAL NOT NULL,  -- the host's clock, for retention
    alarm_id TEXT,
    sequence INTEGER,
    unsent INTEGER NOT NULL,  -- 1 for an alarm that the broker has not acknowledged
    body TEXT NOT NULL        -- the message as JSON
);
INSERT INTO "messages" VALUES('alarm','north',1750075200.0,1.7978619410641214848e+09,'low_damping-1',1,0,'{"zone":"north","time":1750075200.0,"type":"alarm","id":"low_damping-1","sequence":1,"kind":"low_damping","state":"raised","severity":"warning","since":1750075180.0,"frequency_hz":0.58,"mode":"m1","source":null,"ranking":[],"text":"The 0.58 Hz mode is poorly damped: reduce the transfer."}');
INSERT INTO "messages" VALUES('alarm','north',1750075290.0,1.7978619410641214848e+09,'low_damping-1',3,1,'{"zone":"north","time":1750075290.0,"type":"alarm","id":"low_damping-1","sequence":3,"kind":"low_damping","state":"cleared","severity":"warning","since":1750075270.0,"frequency_hz":0.58,"mode":"m1","source":null,"ranking":[],"text":"The 0.58 Hz mode is poorly damped: reduce the transfer."}');
INSERT INTO "messages" VALUES('modes','north',1750075200.0,1.7978619410641214848e+09,NULL,NULL,0,'{"zone":"north","time":1750075200.0,"type":"modes","modes":[{"id":"m1","frequency_hz":0.58,"damping_pct":9.0,"damping_ci_pct":[7.5,10.5],"window_s":600.0,"amplitude":0.002,"estimates":{},"shape":{"G1.freq":{"magnitude":1.0,"angle_deg":0.0}},"name":null}],"forced":[]}');
INSERT INTO "messages" VALUES('ringdown','north',1750075220.0,1.7978619410641214848e+09,NULL,NULL,0,'{"zone":"north","time":1750075220.0,"type":"ringdown","event_time":1750075200.0,"start_time":1750075201.0,"method":"varpro","snr_db":21.5,"modes":[{"id":"m1","frequency_hz":0.58,"damping_pct":9.0,"damping_ci_pct":[7.5,10.5],"window_s":600.0,"amplitude":0.002,"estimates":{},"shape":{"G1.freq":{"magnitude":1.0,"angle_deg":0.0}},"name":null}]}');
CREATE INDEX by_time ON messages (type, time);
CREATE INDEX by_age ON messages (type, stored_at);
CREATE UNIQUE INDEX transitions ON messages (zone, alarm_id, sequence) WHERE alarm_id IS NOT NULL;
COMMIT;
PRAGMA user_version = 1;
