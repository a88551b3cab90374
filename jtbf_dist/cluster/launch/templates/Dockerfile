# A Ray node with Python @python@, Ray @ray@ and jtbf @jtbf@. Build it in this folder.
FROM python:@python@-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray

WORKDIR /home/ray/node
COPY node/requirements.txt ./
RUN pip install --no-cache-dir -r requirements.txt
COPY node/ ./
RUN pip install --no-cache-dir --no-deps ./@wheel@ && chown -R ray /home/ray

USER 1000
CMD ["jtbf", "--help"]
