-- An archive's file of version 1. Every later release must open it: never edit this file.
PRAGMA application_id = 1179402578;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE batch (id INTEGER PRIMARY KEY, first REAL NOT NULL, last REAL NOT NULL,
        times BLOB NOT NULL, is_in_minutes INTEGER NOT NULL DEFAULT 0);
INSERT INTO "batch" VALUES(1,1767517200.0,1767517260.0,X'789C63606060E90EBBE5C8C0C0200CA2CBD5172B03002EC30574',0);
CREATE TABLE chunk (batch INTEGER NOT NULL, asset TEXT NOT NULL, layout INTEGER NOT NULL, texts TEXT,
        data BLOB NOT NULL, PRIMARY KEY (batch, asset));
INSERT INTO "chunk" VALUES(1,'A',1,NULL,X'789C63605060E064E060200D4C6258C8C0CCC088243287C118C8471659C4E00F249145021816A3A98180FF40B3A80D263044A0D98E0D3830D403312AA84413514173F313061B062634931F00FD8010616282B880050849055F18D8C9D035812C5DE8E01FD014FC000017D10E28');
CREATE TABLE layout (id INTEGER PRIMARY KEY, text TEXT NOT NULL UNIQUE);
INSERT INTO "layout" VALUES(1,'[60.0, "m3/h", [["flow", "flow", 16], ["flow below", "mean", 10], ["flow above", "mean", 10], ["mass_flow", "mean", 13], ["cv", "mean", 13], ["sigma", "mean", 13], ["cavitation_margin", "mean", 13], ["regime", "last", 23], ["choked", "any", 23], ["cavitation_alarm", "any", 23], ["flashing_alarm", "any", 23], ["total", "last", 32], ["flow_uncertainty", "mean", 13], ["health", "last", 23], ["inlet_pressure", "mean", 19], ["outlet_pressure", "mean", 19], ["opening", "mean", 13], ["density", "mean", 13], ["molar_mass", "mean", 13], ["input ns=2;s=A.mv", "input", 23], ["input ns=2;s=A.mv below", "mean", 6], ["input ns=2;s=A.mv above", "mean", 6], ["input ns=2;s=A.p1", "input", 23], ["input ns=2;s=A.p1 below", "mean", 6], ["input ns=2;s=A.p1 above", "mean", 6], ["input ns=2;s=A.p2", "input", 23], ["input ns=2;s=A.p2 below", "mean", 6], ["input ns=2;s=A.p2 above", "mean", 6], ["reason", "last", 23], ["good share", "mean", 8], ["bad share", "mean", 8]]]');
COMMIT;
