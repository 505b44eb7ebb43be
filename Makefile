PYTHON ?= python3
VENV := .venv

# A sourced ROS 2 is used as it is. Without one, ROS 2 comes from wheels.
ifdef ROS_DISTRO
ROS := $(ROS_DISTRO)
EXTRAS := test
VENV_OPTIONS := --system-site-packages
else
ROS := wheels
EXTRAS := standalone,test
endif
READY := $(VENV)/ready-with-$(ROS)
OTHER_ROS := $(filter-out $(READY),$(wildcard $(VENV)/ready-with-*))

.PHONY: setup demo test lint

setup: $(READY)

$(READY): setup.py $(wildcard qdob_ros/standalone/interfaces/*/*/*)
	$(if $(OTHER_ROS),$(error $(VENV) was made for another ROS 2 ($(notdir $(OTHER_ROS))). Delete it, or use the shell that made it))
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	@echo "Installing qdob_ros[$(EXTRAS)] into $(VENV). The first time takes a few minutes."
	$(VENV)/bin/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	$(VENV)/bin/python -m qdob_ros.standalone
	touch $@

demo: setup
	$(VENV)/bin/qdob demo

test: setup
	$(VENV)/bin/python -m pytest --numprocesses 2 --dist worksteal

lint: setup
	$(VENV)/bin/ruff check . scripts/*
	$(VENV)/bin/ruff format --check . scripts/*
	$(VENV)/bin/mypy
