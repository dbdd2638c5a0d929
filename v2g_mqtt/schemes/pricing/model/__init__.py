"""The paper's mathematics. Energy is in kWh and positive toward a user; prices are per kWh."""
