function mpc = dc_grid
mpc.version = '2';
mpc.baseMVA = 50;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1.02	0	110	1	1.06	0.94;
	30	1	80	20	1	5	2	1	-2	110	1	1.06	0.94;
	20	2	25	5	0	0	2	1	-1	110	3	1.05	0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
	10	60	0	40	-30	1.02	75	1	120	10	0	0	0	0	0	0	0	0	0	0	0;
	20	45	0	25	-25	1.01	50	1	60	0	0	0	0	0	0	0	0	0	0	0	0;
];

% model startup shutdown n, then n coefficients (model 2) or n points (model 1)
mpc.gencost = [
	2	0	0	3	0.02	18	100;
	2	0	0	3	0	25	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	10	30	0.01	0.08	0.02	100	0	0	0	0	1	-20	30;
	30	20	0.02	0.1	0.04	0	0	0	0	0	1	-360	360;
	10	20	0.01	0.05	0	70	0	0	0.98	3	1	-360	360;
];

% What MATPOWER has no column for. It ignores these fields.
mpc.hybridopf_version = 2;
mpc.hybridopf_name = 'triangle';

% The DC grid, as PowerModelsACDC reads it. MATPOWER ignores it.
mpc.dcpol = 1;

%column_names% busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc owner depth name
mpc.busdc = {
	7	1	0	1	0	1.08	0.92	0	'a b'	30	'it''s north';
	4	1	6	1	0	1.07	0.93	0	'c'	0	'south';
};

%column_names% fbusdc tbusdc r l c rateA rateB rateC status
mpc.branchdc = [
	7	4	0.03	0	0	40	45	0	1;
	4	7	0	0	0	20	0	0	0;
];

%column_names% busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset Pacmax Pacmin Qacmax Qacmin
mpc.convdc = [
	7	10	2	1	5	0	0	1	0.002	0.1	1	1.02	0.05	1	0.001	0.07	1	110	1.1	0.9	2	1	0.3	0.8	3	3	0	0	1	0	40	-30	20	-10;
	4	30	1	1	0	0	0	1	0	0	0	1	0	0	0	0	0	110	1.1	0.9	2	1	0.2	0.7	4	4	0	0	1	0	35	-35	15	-15;
];

%column_names% gen_bus pgdcset vgdc mBase gen_status pmax pmin control_type droop_const quadratic_cost linear_cost idle_cost
mpc.gendc = [
	4	0	1	100	1	25	2	2	0	0.01	9	3;
];
