/* The C side of warm_call.py, which loads it into its own process. */

#include <loopcast/loopcast.h>

/* The seconds of one warm call of axpy(n, a, x, y, z), on views of whole arrays or on spread ones. -1 on a failure. */
double time_calls(const char* source, int64_t n, double* memory, int calls) {
  static loopcast_nest* nests[2];
  static loopcast_array* arrays[2][3];
  const int kind = memory != NULL;
  if (nests[kind] == NULL) {
    loopcast_runtime* runtime = NULL;
    loopcast_layout* layout = NULL;
    if (loopcast_runtime_create(MPI_COMM_WORLD, NULL, &runtime) != LOOPCAST_OK) return -1;
    loopcast_add_nest(runtime, source, NULL, &nests[kind]);
    loopcast_layout_replicated(1, &n, &layout);
    for (int k = 0; k < 3; ++k) {
      if (memory != NULL) {
        loopcast_view_create(runtime, LOOPCAST_DOUBLE, memory + (k * n), layout, &arrays[kind][k]);
      } else {
        loopcast_array_create(runtime, LOOPCAST_DOUBLE, 1, &n, &arrays[kind][k]);
      }
    }
    loopcast_layout_free(layout);
    loopcast_runtime_free(runtime);
  }
  const double start = MPI_Wtime();
  for (int call = 0; call < calls; ++call) {
    const loopcast_argument arguments[] = {loopcast_pass_integer(n), loopcast_pass_real(2),
                                           loopcast_pass_array(arrays[kind][0]), loopcast_pass_array(arrays[kind][1]),
                                           loopcast_pass_array(arrays[kind][2])};
    if (loopcast_call(nests[kind], 5, arguments) != LOOPCAST_OK) return -1;
  }
  return (MPI_Wtime() - start) / calls;
}
