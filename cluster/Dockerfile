# A Ray node with Python 3.11.7, Ray 2.61.0 and jtbf 1.2.0. Build it in this folder.
FROM python:3.11.7-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray

WORKDIR /home/ray/node
COPY node/requirements.txt ./
RUN pip install --no-cache-dir -r requirements.txt
COPY node/ ./
RUN pip install --no-cache-dir --no-deps ./jtbf-1.2.0-py3-none-any.whl && chown -R ray /home/ray

USER 1000
CMD ["jtbf", "--help"]
