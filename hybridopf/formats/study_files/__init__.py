"""The files of studies: conversion lists, scenario tables and journals."""
