CREATE TABLE public.bboa_changes (
    study_id bigint NOT NULL,
    changed text NOT NULL,
    settings text NOT NULL,
    rowid bigint NOT NULL
);
ALTER TABLE public.bboa_changes ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.bboa_changes_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.bboa_earlier (
    study_id bigint NOT NULL,
    "position" bigint NOT NULL,
    study text NOT NULL
);
CREATE TABLE public.bboa_evaluations (
    study_id bigint NOT NULL,
    "position" bigint NOT NULL,
    id bigint NOT NULL,
    told text NOT NULL,
    evaluation text NOT NULL
);
CREATE TABLE public.bboa_format (
    version integer NOT NULL
);
CREATE TABLE public.bboa_ids (
    study_id bigint NOT NULL,
    last bigint NOT NULL
);
CREATE TABLE public.bboa_progress (
    study_id bigint NOT NULL,
    revision bigint NOT NULL,
    stamp text NOT NULL,
    progress text NOT NULL
);
CREATE TABLE public.bboa_queue (
    study_id bigint NOT NULL,
    number bigint NOT NULL,
    entry text NOT NULL
);
CREATE TABLE public.bboa_receipts (
    writer text NOT NULL,
    receipt text NOT NULL,
    written timestamp with time zone NOT NULL
);
CREATE TABLE public.bboa_remarks (
    study_id bigint NOT NULL,
    key text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.bboa_requests (
    study_id bigint NOT NULL,
    id bigint NOT NULL,
    point text NOT NULL,
    source text NOT NULL,
    state text NOT NULL,
    run text,
    expires double precision
);
CREATE TABLE public.bboa_settings (
    study_id bigint NOT NULL,
    settings text NOT NULL
);
CREATE TABLE public.bboa_studies (
    id bigint NOT NULL,
    name text NOT NULL
);
ALTER TABLE public.bboa_studies ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.bboa_studies_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.bboa_withdrawn (
    study_id bigint NOT NULL,
    id bigint NOT NULL,
    told text NOT NULL,
    withdrawn text NOT NULL,
    action text NOT NULL,
    evaluation text NOT NULL,
    rowid bigint NOT NULL
);
ALTER TABLE public.bboa_withdrawn ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.bboa_withdrawn_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO public.bboa_changes OVERRIDING SYSTEM VALUE VALUES (1, '2026-12-25T01:55:21.583992+00:00', '{"names":["tile","file","cap"],"variables":[["Integer",{"low":1,"high":32,"step":1,"log":false,"when":null}],["Cases",{"cases":["a","b"],"summary":"geometric","when":null}],["Cap",{"cutoff":60.0,"penalty":2.0,"when":null}]],"candidates":null,"x0":null,"strategy":["Auto",{"quadratic":true,"rbf":true,"process":true,"levels":true,"metric":true,"nonmonotone":true,"restarts":true,"pieces":true,"corners":true,"stencil":true}],"seed":0,"maximize":false,"target":null,"noisy":false,"limits":["memory <= 8"],"confidence":0.8,"rules_hold_code":false,"text_rules":["tile != 7"],"linear_rules":[]}', 1);
INSERT INTO public.bboa_earlier VALUES (1, 0, '{"name":"","settings":[{"tile":3},{"tile":9}],"values":[2.0,5.0]}');
INSERT INTO public.bboa_evaluations VALUES (1, 1, 1, '2026-12-25T01:55:21.230565+00:00', '{"x":{"tile":8,"file":"a","cap":60.0},"value":4.0,"constraints":[],"source":"told","reason":null,"allowed":true,"notes":{"host":"n1"},"outputs":[["memory",6.0]],"readings":1,"stderr":0.5}');
INSERT INTO public.bboa_evaluations VALUES (1, 2, 2, '2026-12-25T01:55:21.281201+00:00', '{"x":{"tile":8,"file":"b","cap":60.0},"value":9.0,"constraints":[],"source":"told","reason":null,"allowed":true,"outputs":[["memory",6.0]],"readings":1}');
INSERT INTO public.bboa_evaluations VALUES (1, 3, 3, '2026-12-25T01:55:21.378074+00:00', '{"x":{"tile":16,"file":"a","cap":10.0},"value":10.0,"constraints":[],"source":"told","reason":null,"allowed":true,"outputs":[["memory",9.0]],"readings":1,"cost":11.0}');
INSERT INTO public.bboa_format VALUES (4);
INSERT INTO public.bboa_ids VALUES (1, 6);
INSERT INTO public.bboa_progress VALUES (1, 1, 'efb28623879247549954309983965a13', '{"pending":[],"reference":null,"constraint_names":[],"directions":{"names":["tile"],"records":[[[1],7,0,0]],"outside":{"position":0,"radius":1.5},"inside":{"position":0,"radius":1.5},"axis":null,"axis_uses":0,"draws":0},"rng":{"bit_generator":"PCG64","state":{"state":35399562948360463058890781895381311971,"inc":87136372517582989555478159403783844777},"has_uint32":0,"uinteger":0},"spread":0,"search":{"revision":7,"state":{"TrustRegion":{"centre":0,"first":0,"radius":0.25,"axes":[[1.0]],"log_scales":[0.0],"older":[],"sorted_at":0},"Descent":{"opening":15,"seen":0,"incumbent":null,"idle":0,"resumed":null,"ends":[],"accepted":[]},"Poll":{"line":null,"trials":[],"given":[],"largest":0.0},"Stencil":{"origin":null,"mark":0,"since":0,"rate":0.0,"width":0.25,"wait":1},"LocalGP":{"log_noise":-9.210340371976184,"climbs":0}}},"queue":[],"finished":false,"edition":null}');
INSERT INTO public.bboa_progress VALUES (1, 2, '26a4a77095304d13909b452006a9b946', '[[0,14],",\"largest\":0.0},\"Stencil\":{\"origin\":null,\"mark\":0,\"since\":0,\"rate\":0.0,\"width\":0.25,\"wait\":1},\"LocalGP\":{\"log_noise\":-9.210340371976184,\"climbs\":0}}},\"queue\":\"de98d7f7774d4e9eb166686a9cb7648d\",\"finished\":false,\"edition\":null}"]');
INSERT INTO public.bboa_progress VALUES (1, 3, '38aa1353e0624a79b564c7d3bf3e4b47', '[[0,15]]');
INSERT INTO public.bboa_progress VALUES (1, 4, 'f3eecc799bcb4756bce2eeb111f37a9d', '[[0,14],",\"largest\":0.0},\"Stencil\":{\"origin\":null,\"mark\":0,\"since\":0,\"rate\":0.0,\"width\":0.25,\"wait\":1},\"LocalGP\":{\"log_noise\":-9.210340371976184,\"climbs\":0}}},\"queue\":\"de98d7f7774d4e9eb166686a9cb7648d\",\"finished\":false,\"edition\":\"c43dc76b8b45443087662f3d874bc612\"}"]');
INSERT INTO public.bboa_progress VALUES (1, 5, '58e65b27250f49adaa1784c32d318e82', '[[0,15]]');
INSERT INTO public.bboa_progress VALUES (1, 6, 'ce1ffe644aad4bc7919d72783cbfe06f', '[[0,15]]');
INSERT INTO public.bboa_progress VALUES (1, 7, '2dd0ca684e9b45beba8988c943a32b26', '[[0,14],",\"largest\":0.0},\"Stencil\":{\"origin\":null,\"mark\":0,\"since\":0,\"rate\":0.0,\"width\":0.25,\"wait\":1},\"LocalGP\":{\"log_noise\":-9.210340371976184,\"climbs\":0}}},\"queue\":\"de98d7f7774d4e9eb166686a9cb7648d\",\"finished\":false,\"edition\":\"9265668d1fa645f79afdcdb00152fdf8\"}"]');
INSERT INTO public.bboa_progress VALUES (1, 8, '128cf298e5c54982a87daf52dabb2591', '[[0,12],"},\"Poll\":{\"line\":null,\"trials\":[0",[13,14],",\"largest\":0.0},\"Stencil\":{\"origin\":null,\"mark\":0,\"since\":0,\"rate\":0.0,\"width\":0.25,\"wait\":1},\"LocalGP\":{\"log_noise\":-9.210340371976184,\"climbs\":0}}},\"queue\":\"7ba7073e8df24088b934423f5a38d1aa\",\"finished\":false,\"edition\":\"c6fe0af5ea6f419ca823ebba0dc6d7c6\"}"]');
INSERT INTO public.bboa_progress VALUES (1, 9, '6b0949397fd242c78c5cb90b93807fc9', '["{\"pending\":[[{\"tile\":20,\"file\":\"a\",\"cap\":6.0},\"given\",3",[7,8],[1,15]]');
INSERT INTO public.bboa_progress VALUES (1, 10, '408641dcaab74daea84f27de56ceeee5', '[[0,1],",[{\"tile\":24,\"file\":\"a\",\"cap\":6.0},\"given\",3",[8,9],[2,16]]');
INSERT INTO public.bboa_progress VALUES (1, 11, '0b16139f8f5f454ba1523ec276f65f05', '[[0,16],",\"largest\":0.0},\"Stencil\":{\"origin\":null,\"mark\":0,\"since\":0,\"rate\":0.0,\"width\":0.25,\"wait\":1},\"LocalGP\":{\"log_noise\":-9.210340371976184,\"climbs\":0}}},\"queue\":\"1e10d31d062d40ff91c5fb45cb36866d\",\"finished\":false,\"edition\":\"c6fe0af5ea6f419ca823ebba0dc6d7c6\"}"]');
INSERT INTO public.bboa_progress VALUES (1, 12, 'a9503415ecdf41d28f385a11006b04bb', '[[0,17]]');
INSERT INTO public.bboa_queue VALUES (1, 0, '{"tile":48}');
INSERT INTO public.bboa_receipts VALUES ('c27ae160afca4589b4c127700fe4f2c0 23545', '4d331d96c0184723a67ac4dd50600f1f', '2026-12-25 01:55:26.864593+00');
INSERT INTO public.bboa_remarks VALUES (1, 'title', '"Tiles"');
INSERT INTO public.bboa_requests VALUES (1, 4, '{"tile":2,"file":"a","cap":60.0}', 'told', 'cancelled', NULL, NULL);
INSERT INTO public.bboa_requests VALUES (1, 5, '{"tile":20,"file":"a","cap":6.0}', 'given', 'pending', NULL, 11798163721.947046);
INSERT INTO public.bboa_requests VALUES (1, 6, '{"tile":24,"file":"a","cap":6.0}', 'given', 'pending', NULL, 1798163722.0289907);
INSERT INTO public.bboa_settings VALUES (1, '{"names":["tile","file","cap"],"variables":[["Integer",{"low":1,"high":64,"step":1,"log":false,"when":null}],["Cases",{"cases":["a","b"],"summary":"geometric","when":null}],["Cap",{"cutoff":60.0,"penalty":2.0,"when":null}]],"candidates":null,"x0":null,"strategy":["Auto",{"quadratic":true,"rbf":true,"process":true,"levels":true,"metric":true,"nonmonotone":true,"restarts":true,"pieces":true,"corners":true,"stencil":true}],"seed":0,"maximize":false,"target":null,"noisy":false,"limits":["memory <= 7"],"confidence":0.8,"rules_hold_code":false,"text_rules":["tile != 7"],"linear_rules":[],"rules_stamp":null}');
INSERT INTO public.bboa_studies OVERRIDING SYSTEM VALUE VALUES (1, 'tiles');
INSERT INTO public.bboa_withdrawn OVERRIDING SYSTEM VALUE VALUES (1, 2, '2026-12-25T01:55:21.281201+00:00', '2026-12-25T01:55:21.325870+00:00', 'replaced', '{"x":{"tile":8,"file":"b","cap":60.0},"value":1.0,"constraints":[],"source":"told","reason":null,"allowed":true,"outputs":[["memory",6.0]],"readings":1,"changes":0,"names":[]}', 1);
INSERT INTO public.bboa_withdrawn OVERRIDING SYSTEM VALUE VALUES (1, 4, '2026-12-25T01:55:21.435559+00:00', '2026-12-25T01:55:21.492432+00:00', 'forgotten', '{"x":{"tile":2,"file":"a","cap":60.0},"value":null,"constraints":[],"source":"told","reason":"crashed","allowed":true,"changes":0,"names":[]}', 2);
SELECT pg_catalog.setval('public.bboa_changes_rowid_seq', 1, true);
SELECT pg_catalog.setval('public.bboa_studies_id_seq', 1, true);
SELECT pg_catalog.setval('public.bboa_withdrawn_rowid_seq', 2, true);
ALTER TABLE ONLY public.bboa_changes
    ADD CONSTRAINT bboa_changes_pkey PRIMARY KEY (study_id, rowid);
ALTER TABLE ONLY public.bboa_earlier
    ADD CONSTRAINT bboa_earlier_pkey PRIMARY KEY (study_id, "position");
ALTER TABLE ONLY public.bboa_evaluations
    ADD CONSTRAINT bboa_evaluations_id_study_id_key UNIQUE (id, study_id);
ALTER TABLE ONLY public.bboa_evaluations
    ADD CONSTRAINT bboa_evaluations_pkey PRIMARY KEY (study_id, "position");
ALTER TABLE ONLY public.bboa_ids
    ADD CONSTRAINT bboa_ids_pkey PRIMARY KEY (study_id);
ALTER TABLE ONLY public.bboa_progress
    ADD CONSTRAINT bboa_progress_pkey PRIMARY KEY (study_id, revision);
ALTER TABLE ONLY public.bboa_queue
    ADD CONSTRAINT bboa_queue_pkey PRIMARY KEY (study_id, number);
ALTER TABLE ONLY public.bboa_receipts
    ADD CONSTRAINT bboa_receipts_pkey PRIMARY KEY (writer);
ALTER TABLE ONLY public.bboa_remarks
    ADD CONSTRAINT bboa_remarks_pkey PRIMARY KEY (study_id, key);
ALTER TABLE ONLY public.bboa_requests
    ADD CONSTRAINT bboa_requests_pkey PRIMARY KEY (study_id, id);
ALTER TABLE ONLY public.bboa_settings
    ADD CONSTRAINT bboa_settings_pkey PRIMARY KEY (study_id);
ALTER TABLE ONLY public.bboa_studies
    ADD CONSTRAINT bboa_studies_name_key UNIQUE (name);
ALTER TABLE ONLY public.bboa_studies
    ADD CONSTRAINT bboa_studies_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.bboa_withdrawn
    ADD CONSTRAINT bboa_withdrawn_pkey PRIMARY KEY (study_id, rowid);
ALTER TABLE ONLY public.bboa_changes
    ADD CONSTRAINT bboa_changes_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_earlier
    ADD CONSTRAINT bboa_earlier_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_evaluations
    ADD CONSTRAINT bboa_evaluations_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_ids
    ADD CONSTRAINT bboa_ids_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_progress
    ADD CONSTRAINT bboa_progress_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_queue
    ADD CONSTRAINT bboa_queue_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_remarks
    ADD CONSTRAINT bboa_remarks_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_requests
    ADD CONSTRAINT bboa_requests_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_settings
    ADD CONSTRAINT bboa_settings_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.bboa_withdrawn
    ADD CONSTRAINT bboa_withdrawn_study_id_fkey FOREIGN KEY (study_id) REFERENCES public.bboa_studies(id) ON DELETE CASCADE;
