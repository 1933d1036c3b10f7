function mpc = version3
mpc.version = '2';
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.05	0.95;
	2	1	60	0	0	0	1	1	0	0	1	1.1	0.9;
	3	1	0	0	0	0	1	1	0	0	1	1.5	0.5;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1	100	1	40	0	0	0	0	0	0	0	0	0	0	0	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	3	0.01	0.1	0	50	0	0	0	0	1	-360	360;
	3	2	0.01	0.1	0	80	0	0	0	0	1	-360	360;
];

% What MATPOWER has no column for. It ignores these fields.
mpc.hybridopf_version = 3;
mpc.hybridopf_name = 'version3';
mpc.hybridopf_bus_buses = [
	1;
	2;
	3;
];
mpc.hybridopf_bus_assumed_v_min_pu = [
	NaN;
	0.9;
	0.5;
];
mpc.hybridopf_bus_assumed_v_max_pu = [
	NaN;
	1.1;
	1.5;
];
mpc.hybridopf_gen_buses = [
	1;
	2;
];
mpc.hybridopf_gen_assumed_p_min_mw = [
	NaN;
	0;
];
mpc.hybridopf_branch_buses = [
	1	3;
	3	2;
];
mpc.hybridopf_branch_rated_in_mva = [
	1;
	0;
];
