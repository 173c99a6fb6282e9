FROM python:3.12-slim AS build
RUN python -m venv /opt/boulevard
COPY . /source
RUN /opt/boulevard/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 boulevard
COPY --from=build /opt/boulevard /opt/boulevard
ENV PATH=/opt/boulevard/bin:$PATH NUMBA_CACHE_DIR=/home/boulevard/kernels
USER boulevard
WORKDIR /home/boulevard
# On another kind of processor than the builder's, the first start compiles them again.
RUN python -c "from boulevard_core.training import warm_up; warm_up()"
EXPOSE 8000
CMD ["boulevard", "serve", "--host", "0.0.0.0"]
