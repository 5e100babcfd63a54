// A C application: sums the squares of 0 to 99 across the ranks.

#include <loopcast/loopcast.h>
#include <stdio.h>

static const char source[] =
    "void squares(int n, double* sum) {\n"
    "  for (int i = 0; i < n; i++) *sum += i * i;\n"
    "}\n";

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  loopcast_runtime* runtime = NULL;
  loopcast_nest* squares = NULL;
  double sum = 0;
  const loopcast_argument arguments[] = {loopcast_pass_integer(100), loopcast_pass_variable(LOOPCAST_DOUBLE, &sum)};
  if (loopcast_runtime_create(MPI_COMM_WORLD, NULL, &runtime) != LOOPCAST_OK ||
      loopcast_add_nest(runtime, source, NULL, &squares) != LOOPCAST_OK ||
      loopcast_call(squares, 2, arguments) != LOOPCAST_OK) {
    fprintf(stderr, "%s\n", loopcast_last_error());
  }
  loopcast_nest_free(squares);
  loopcast_runtime_free(runtime);
  MPI_Finalize();
  return sum == 328350 ? 0 : 1;
}
