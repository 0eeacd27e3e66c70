# The image for launch/gke.sh. Build it from the top of the checkout.
FROM python:3.12-slim
WORKDIR /opt/sic
COPY pyproject.toml constraints.txt README.md LICENSE THIRD_PARTY.md ./
COPY configs configs
COPY sic_jax sic_jax
RUN pip install --no-cache-dir --constraint constraints.txt ".[tpu,tfds]"
