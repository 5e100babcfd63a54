! Lesson 9: a heat solver in Fortran keeps its own ghosted arrays and its time loop, and hands one step to a nest.
program own_arrays
  use, intrinsic :: iso_fortran_env, only: real64
  use loopcast
  use mpi_f08
  implicit none

  ! Fortran's u(nx, ny) is C's u[ny][nx].
  character(*), parameter :: source = &
    "void step(int nx, int ny, double rate, double next[ny][nx], const double u[ny][nx]) {"// &
    "  for (int y = 1; y < ny - 1; y++)"// &
    "    for (int x = 1; x < nx - 1; x++)"// &
    "      next[y][x] = u[y][x] + rate * (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1] - 4 * u[y][x]);"// &
    "}"
  integer, parameter :: nx = 640, ny = 480, steps = 100
  real(real64), parameter :: rate = 0.2_real64, pi = acos(-1.0_real64), kx = 3*pi/(nx - 1), ky = 2*pi/(ny - 1)

  real(real64), allocatable, target :: plate(:, :), spare(:, :)
  type(loopcast_runtime) :: runtime
  type(loopcast_nest) :: step
  type(loopcast_layout) :: layout
  type(loopcast_array) :: u, next
  type(loopcast_statistics) :: figures
  integer :: rank, ranks, first, last, x, y, time
  real(real64) :: faded
  logical :: is_right

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)

  ! The application's own decomposition: a band of columns for each rank, with one ghost cell all round.
  first = ny*rank/ranks + 1
  last = ny*(rank + 1)/ranks
  allocate (plate(0:nx + 1, first - 1:last + 1), spare(0:nx + 1, first - 1:last + 1), source=0.0_real64)
  do concurrent(y=first:last, x=1:nx)
    plate(x, y) = mode(x, y)
  end do

  ! These lines take the place of the hand-written halo exchange and update.
  runtime = loopcast_runtime(MPI_COMM_WORLD)
  step = runtime%add_nest(source)
  layout = loopcast_box_layout([nx, ny], first=[1, first], count=[nx, last - first + 1], ghosts=1)
  u = runtime%view(plate, layout)
  next = runtime%view(spare, layout)
  do time = 1, steps, 2
    call step%run(nx, ny, rate, next, u)
    call step%run(nx, ny, rate, u, next)
  end do

  faded = (1 - 2*rate*(2 - cos(kx) - cos(ky)))**steps
  is_right = .true.
  do y = first, last
    is_right = is_right .and. all(abs(plate(1:nx, y) - faded*mode([(x, x=1, nx)], y)) < 1e-11_real64)
  end do
  ! The nest ran in the application's memory: no more than a column went to each neighbour.
  figures = step%statistics()
  print "(a, i0, 3a, i0, a)", "rank ", rank, " is ", merge("right", "wrong", is_right), ", and sent ", &
    figures%bytes_sent, " bytes a step"

  call loopcast_free(u)
  call loopcast_free(next)
  call layout%free()
  call step%free()
  call runtime%free()
  call MPI_Finalize()
  if (.not. is_right .or. figures%bytes_sent > 2*nx*8) error stop

contains

  ! This mode keeps its form, and only fades.
  elemental real(real64) function mode(x, y)
    integer, intent(in) :: x, y
    mode = sin(kx*(x - 1))*sin(ky*(y - 1))
  end function

end program
