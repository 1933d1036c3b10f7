function mpc = version2
mpc.version = '2';
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	300	100	0	0	1	1	0	230	1	1.1	0.9;
	3	3	300	100	0	0	1	1	0	230	1	1.1	0.9;
	4	1	400	130	0	0	1	1	0	230	1	1.1	0.9;
	5	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
	1	0	0	155	-155	1	100	1	210	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	390	-390	1	100	1	520	0	0	0	0	0	0	0	0	0	0	0	0;
	5	0	0	450	-450	1	100	1	600	0	0	0	0	0	0	0	0	0	0	0	0;
];

% model startup shutdown n, then n coefficients (model 2) or n points (model 1)
mpc.gencost = [
	2	0	0	3	0	14	0;
	2	0	0	3	0	30	0;
	2	0	0	3	0	10	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	2	0.00281	0.0281	0.00712	400	0	0	0	0	1	-50	50;
	1	4	0.00304	0.0304	0.00658	500	0	0	0	0	0	-50	50;
	1	5	0.00064	0.0064	0.03126	500	0	0	0	0	1	-50	50;
	2	3	0.00108	0.0108	0.01852	500	0	0	0	0	1	-50	50;
	3	4	0.00297	0.0297	0.00674	500	0	0	0	0	0	-50	50;
	5	4	0.00297	0.0297	0.00674	240	0	0	0	0	0	-50	50;
];

% fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
% MATPOWER uses these rows after mpc = toggle_dcline(mpc, 'on').
mpc.dcline = [
	1	4	0	0	0	0	0	1	1	0	0	0	0	0	0	0	0.035;
	4	1	0	0	0	0	0	1	1	0	0	0	0	0	0	0	0.035;
	3	4	1	0	0	0	0	1	1	0	43	-21.5	21.5	-21.5	21.5	0	0.035;
	4	3	1	0	0	0	0	1	1	0	43	0	0	0	0	0	0.035;
	5	4	1	0	0	0	0	1	1	0	100	-50	50	-50	50	0	0.035;
	4	5	1	0	0	0	0	1	1	0	100	0	0	0	0	0	0.035;
];

% What MATPOWER has no column for. It ignores these fields.
mpc.hybridopf_version = 2;
mpc.hybridopf_name = 'pjm5';
mpc.hybridopf_setting_q_percent = 50;
mpc.hybridopf_setting_loss_percent = 3.5;
mpc.hybridopf_setting_uprate_percent = 0;
mpc.hybridopf_bus_buses = [
	1;
	2;
	3;
	4;
	5;
];
mpc.hybridopf_bus_x = [
	1;
	2;
	2;
	1;
	0;
];
mpc.hybridopf_bus_y = [
	0;
	0;
	1;
	1;
	0.5;
];
mpc.hybridopf_branch_buses = [
	1	2;
	1	4;
	1	5;
	2	3;
	3	4;
	5	4;
];
mpc.hybridopf_dcline_buses = [
	1	4;
	4	1;
	3	4;
	4	3;
	5	4;
	4	5;
];
mpc.hybridopf_dcline_ac_row = [
	2;
	2;
	5;
	5;
	6;
	6;
];
mpc.hybridopf_dcline_size_mw = [
	0;
	0;
	43;
	43;
	100;
	100;
];
