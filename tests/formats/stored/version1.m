function mpc = version1
mpc.version = '2';
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	10	3	0	0	0.2	1	1	1	0	0	1	1.1	0.9;
	7	1	40	0	0	-0.90702947845805	1	1	0	0	1	1.1	0.9;
	9	1	20	0	0	0	1	1	0	0	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
	10	0	0	Inf	-Inf	1	100	1	150	0	0	0	0	0	0	0	0	0	0	0	0;
	9	0	0	Inf	-Inf	1	100	1	0	-20	0	0	0	0	0	0	0	0	0	0	0;
];

% model startup shutdown n, then n coefficients (model 2) or n points (model 1)
mpc.gencost = [
	1	0	0	3	0	0	50	500	150	2500;
	2	0	0	3	0	60	0	0	0	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	10	7	0.011025	0.11025	0.036281179138322	0	0	0	0.952380952380952	-2	1	-360	360;
	7	9	0.02	0.1	0	150	0	0	0	0	1	-360	360;
	10	9	0.02	0.2	0	80	0	0	0	0	0	-360	360;
];

% fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
% MATPOWER uses these rows after mpc = toggle_dcline(mpc, 'on').
mpc.dcline = [
	10	9	1	0	0	0	0	1	1	0	80	-16	16	-16	16	0	0.035;
	9	10	1	0	0	0	0	1	1	0	80	0	0	0	0	0	0.035;
];
mpc.bus_name = {
	'King''s Lynn';
	'';
	'';
};

% What MATPOWER has no column for. It ignores these fields.
mpc.hybridopf_version = 1;
mpc.hybridopf_name = 'version1';
mpc.hybridopf_setting_flow_limit = 'mva';
mpc.hybridopf_setting_q_percent = 20;
mpc.hybridopf_setting_lower_bounds = 0;
mpc.hybridopf_bus_zero = 10;
mpc.hybridopf_bus_buses = [
	10;
	7;
	9;
];
mpc.hybridopf_bus_x = [
	0;
	2.5;
	NaN;
];
mpc.hybridopf_bus_y = [
	0;
	1;
	NaN;
];
mpc.hybridopf_bus_branch_shunt_mw = [
	0.2;
	0;
	0;
];
mpc.hybridopf_bus_branch_shunt_mvar = [
	1;
	-0.90702947845805;
	0;
];
mpc.hybridopf_gen_buses = [
	10;
	9;
];
mpc.hybridopf_gen_q_over_p = [
	NaN;
	0.3;
];
mpc.hybridopf_branch_buses = [
	10	7;
	7	9;
	10	9;
];
mpc.hybridopf_branch_tap_to = [
	1.05;
	1;
	1;
];
mpc.hybridopf_branch_shift_to_deg = [
	2;
	0;
	0;
];
mpc.hybridopf_branch_transformer = [
	0;
	1;
	0;
];
mpc.hybridopf_branch_current_max_to_pu = [
	Inf;
	1.5;
	Inf;
];
mpc.hybridopf_branch_drop_max_percent = [
	Inf;
	4;
	Inf;
];
mpc.hybridopf_branch_g_from = [
	0.0018140589569161;
	0;
	0;
];
mpc.hybridopf_branch_b_skew = [
	0.0090702947845805;
	0;
	0;
];
mpc.hybridopf_branch_rate_a_of_current = [
	0;
	150;
	0;
];
mpc.hybridopf_dcline_buses = [
	10	9;
	9	10;
];
mpc.hybridopf_dcline_ac_row = [
	3;
	3;
];
