# elixir gen_server.exs call|cast COUNT: nanoseconds for each message from one process to a
# heap-capped GenServer.
defmodule Talker do
  use GenServer

  def init(sum), do: {:ok, sum}
  def handle_call({:same, value}, _from, sum), do: {:reply, value, sum}
  def handle_call(:sum, _from, sum), do: {:reply, sum, sum}
  def handle_cast({:add, value}, sum), do: {:noreply, sum + value}

  def run("call", server, count) do
    Enum.each(0..(count - 1), fn value -> ^value = GenServer.call(server, {:same, value}) end)
  end

  def run("cast", server, count) do
    Enum.each(0..(count - 1), fn value -> GenServer.cast(server, {:add, value}) end)
    expected = div(count * (count - 1), 2)
    ^expected = GenServer.call(server, :sum, :infinity)
  end
end

[kind, count] = System.argv()
count = String.to_integer(count)
options = [spawn_opt: [max_heap_size: %{size: div(1024 * 1024 * 1024, 8), kill: true}]]
{:ok, server} = GenServer.start_link(Talker, 0, options)
{microseconds, _} = :timer.tc(Talker, :run, [kind, server, count])
IO.puts(microseconds * 1000 / count)
