-- An archive's file of version 1. Every later release must open it: never edit this file.
PRAGMA application_id = 1179402578;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE batch (id INTEGER PRIMARY KEY, first REAL NOT NULL, last REAL NOT NULL,
        times BLOB NOT NULL, is_in_minutes INTEGER NOT NULL DEFAULT 0);
INSERT INTO "batch" VALUES(1,1767603600.0,1767603710.0,X'789C63606048B91F76CB9181A1210D42336442F9D9507E1E945F00E51743F9A5507E05945F05E5D742F9F520FA5561B80C002CD025E1',0);
CREATE TABLE chunk (batch INTEGER NOT NULL, asset TEXT NOT NULL, layout INTEGER NOT NULL, texts TEXT,
        data BLOB NOT NULL, PRIMARY KEY (batch, asset));
INSERT INTO "chunk" VALUES(1,'A',1,NULL,X'7801EDD43D0E01411400E0F513544EE2001A1A8983E8258EB0150DE260E2128E404FFB4D6292D93C5622A6FA66F6CD7B99BFADAAD7EDC4703F63861B73C98C2D1E63EB325CC49AA835BE60F36B428A38216A87E7B88323B536E499E1031EE0482DD264F9E04B0FFFD9FE0E1C2979C553ECFBF2EC86C494F04ED002AFF0BBEE3C29BF46D7EB5E7DE27DF9EF6DB3966BD14D37FDCC843DBEE1118ED4224DC29A5EE49E7769A44CE879B9169D4C08747EF51E06B6243BF50965E3132A');
CREATE TABLE layout (id INTEGER PRIMARY KEY, text TEXT NOT NULL UNIQUE);
INSERT INTO "layout" VALUES(1,'[10.0, "m3/h", [["flow", "flow", 23], ["mass_flow", "mean", 23], ["cv", "mean", 23], ["sigma", "mean", 23], ["cavitation_margin", "mean", 23], ["regime", "last", 23], ["choked", "any", 23], ["cavitation_alarm", "any", 23], ["flashing_alarm", "any", 23], ["total", "last", 32], ["flow_uncertainty", "mean", 23], ["health", "last", 23], ["inlet_pressure", "mean", 23], ["outlet_pressure", "mean", 23], ["opening", "mean", 23], ["density", "mean", 23], ["molar_mass", "mean", 23], ["input ns=2;s=A.mv", "input", 23], ["input ns=2;s=A.p1", "input", 23], ["input ns=2;s=A.p2", "input", 23], ["reason", "last", 23]]]');
COMMIT;
